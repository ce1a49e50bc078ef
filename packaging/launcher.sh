#!/bin/sh
# osmo-remsim, self-unpacking: a gzipped tar of the Deno runtime and the program follows this script.
# It is unpacked once into a directory that only this user can enter. Both files are named after
# their contents and moved into place whole, so that starts may race and releases may coexist.
# Variables begin with _, so as not to change one that the caller exported.
# A request for a report or a reload must not end the program before it listens for one.
trap '' USR1
[ "${1:-}" != run ] || trap '' HUP
_tools=${PATH:+$PATH:}/usr/bin:/bin

# Returns 0 if $1 is private and holds both files at full size, 1 if it is only private, or else 2.
# This is the one fork of a later start.
inspect() {
  [ -O "$1" ] || return 2
  case $(PATH=$_tools LC_ALL=C LS_BLOCK_SIZE=1 exec ls -ldn "$1" "$1/@RUNTIME@" "$1/@BUNDLE@" 2>/dev/null) in
    d???--[-S]---*" @RUNTIME_SIZE@ "*" @BUNDLE_SIZE@ "*) [ -x "$1/@RUNTIME@" ] ;;
    d???--[-S]---*) return 1 ;;
    *) return 2 ;;
  esac
}

# Whether $1 would lie where another user could swap it, as in that user's home under sudo.
is_foreign() {
  case $1 in "${HOME:-/}"/*) [ -O "$HOME" ] || return 0 ;; esac
  _parent=${1%/*}
  until [ -d "$_parent/" ] || [ -z "$_parent" ]; do _parent=${_parent%/*}; done
  [ ! -O "$_parent/" ] && [ ! -k "$_parent/" ]
}

# Fills $1, or prints why not. Runs in a subshell.
unpack() {
  PATH=$_tools _stage=$1/unpack.$$
  unset GZIP TAR_OPTIONS
  umask 077
  [ -e "$1" ] || [ -h "$1" ] || mkdir -p -m 700 "$1" || return
  inspect "$1"
  [ $? != 2 ] || { echo "it is not a directory of this user's with mode 700" && return; }
  for _old in "$1"/unpack.*; do kill -0 "${_old##*.}" 2>/dev/null || rm -rf "$_old"; done
  trap 'rm -rf "$_stage"' EXIT
  mkdir -p -m 700 "$_stage" && echo '#!/bin/sh' >"$_stage/probe" && chmod 700 "$_stage/probe" || return
  "$_stage/probe" 2>/dev/null || { echo "programs may not run from it (noexec)" && return; }
  {
    while read -r _line && [ "$_line" != "exit 1" ]; do :; done
    gzip -dc || : >"$_stage/bad"
  } <"$0" | (cd "$_stage" && tar -xmof -) && [ ! -e "$_stage/bad" ] && inspect "$_stage" || return
  # A power cut must not leave empty files under their final names.
  sync "$_stage"/* 2>/dev/null
  # A sound runtime stays, as processes may be running from it.
  ln "$_stage/@RUNTIME@" "$1" 2>/dev/null
  mv -f "$_stage/@BUNDLE@" "$1" && { inspect "$1" || mv -f "$_stage/@RUNTIME@" "$1"; }
}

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
  if inspect "$_dir" || { _why=$(unpack "$_dir" 2>&1 </dev/null) || :; inspect "$_dir"; }; then
    DENO_DIR=$_dir/code-cache OSMO_REMSIM_CALLED_AS=$0 DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
      DENO_LOG=error,deno_inspector_server=off \
      exec "$_dir/@RUNTIME@" run --quiet --no-config --no-lock --no-npm --no-remote @FLAGS@ "$_dir/@BUNDLE@" "$@"
  fi
  [ -z "$_chosen" ] || printf '%s\n' "${0##*/}: not using OSMO_REMSIM_CACHE=$_dir: $_why" >&2
  _problems="$_problems
  $_dir: $_why"
done
printf '%s\n' "${0##*/}: cannot unpack itself into any of these:$_problems" \
  "Check that this file is whole and that gzip and tar are installed, or set OSMO_REMSIM_CACHE" \
  "to a directory of your own (mode 700) with 100 MB free, from which programs may run." >&2
exit 1
