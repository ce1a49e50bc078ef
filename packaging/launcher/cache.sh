# shellcheck shell=sh disable=SC2154
# Finds a cache: a directory that only this user can enter, as we run what is in it.

# Usage: list_private DIR FILE...
# Sets _listing to what ls -l says of the files, with the time of their last change of any kind. Fails
# unless all exist and DIR is this user's own, with mode 700, and no symbolic link. One ls answers
# both, as each fork slows the start.
list_private() {
  [ -O "$1" ] || return 1
  _listing=$(PATH=$_tools LC_ALL=C TZ=UTC0 TIME_STYLE=full-iso exec ls -ldnc "$@" 2>/dev/null) ||
    return 1
  case $_listing in d???--[-S]---*) ;; *) return 1 ;; esac
}

# Makes the directory $1 if it is missing. Prints why, if it cannot be a cache.
make_private() {
  # shellcheck disable=SC2174
  [ -e "$1" ] || [ -h "$1" ] || (umask 077 && PATH=$_tools exec mkdir -p -m 700 "$1") || return
  list_private "$1" || { echo "it is not a directory of this user's with mode 700" && return 1; }
}

# Whether $1 would lie where another user could swap it, as in that user's home under sudo.
is_foreign() {
  case $1 in "${HOME:-/}"/*) [ -O "$HOME" ] || return 0 ;; esac
  _parent=${1%/*}
  until [ -d "$_parent/" ] || [ -z "$_parent" ]; do _parent=${_parent%/*}; done
  [ ! -O "$_parent/" ] && [ ! -k "$_parent/" ]
}

# Usage: find_cache IS_READY PREPARE
# Sets _dir to the first directory that the function IS_READY accepts, at once or after PREPARE has
# run on it. If there is none, it fails, and _problems holds what PREPARE printed for each.
find_cache() {
  _uid='' _problems='' _service=${CACHE_DIRECTORY:-}
  { while read -r _key _rest _uid _rest && [ "$_key" != Uid: ]; do :; done </proc/self/status; } 2>/dev/null
  for _dir in \
    "${OSMO_REMSIM_CACHE:-}" \
    "${_service:+${_service%%:*}/runtime}" \
    "${XDG_CACHE_HOME:+$XDG_CACHE_HOME/osmo-remsim}" \
    "${HOME:+$HOME/.cache/osmo-remsim}" \
    "${TMPDIR:+$TMPDIR/osmo-remsim-$_uid}" \
    "/var/tmp/osmo-remsim-$_uid" \
    "/tmp/osmo-remsim-$_uid"; do
    if [ -z "$_dir" ]; then
      continue
    elif [ "$_dir" = "${OSMO_REMSIM_CACHE:-}" ]; then
      _chosen=yes
      case $_dir in /*) ;; *) _dir=$PWD/$_dir ;; esac
      # With a slash at its end, a symbolic link would pass for its target.
      while case $_dir in ?*/) ;; *) false ;; esac do _dir=${_dir%/}; done
    else
      _chosen=
      case $_dir in /*) ! is_foreign "$_dir" ;; *) false ;; esac || continue
    fi
    "$1" "$_dir" && return
    _why=$("$2" "$_dir" 2>&1 </dev/null)
    "$1" "$_dir" && return
    [ -z "$_chosen" ] || printf '%s\n' "${0##*/}: not using OSMO_REMSIM_CACHE=$_dir: $_why" >&2
    _problems="$_problems
  $_dir: $_why"
  done
  return 1
}
