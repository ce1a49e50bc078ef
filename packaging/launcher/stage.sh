# shellcheck shell=sh disable=SC2154
# Files for a cache are written in a stage, CACHE/unpack.PID.START.BOOT, and then moved into place
# whole. So starts may race, and one that is killed leaves nothing that could be run.

# Sets _owner to PID.START.BOOT of the process $1, or fails if that has ended. The PID alone would
# not do: after a power cut, another process has it.
identify() {
  { read -r _stat <"/proc/$1/stat" && read -r _boot </proc/sys/kernel/random/boot_id; } 2>/dev/null ||
    return
  # After the name come the state, where Z is a process that has ended, and then 18 other fields.
  # shellcheck disable=SC2086
  set -- "${_stat%% *}" ${_stat##*) }
  _owner=$1.${21}.$_boot
  [ "$2" != Z ]
}

# Whether the process that made the stage $1 still runs.
is_live() {
  set -- "${1##*/unpack.}"
  identify "${1%%.*}" && [ "$_owner" = "$1" ]
}

# Removes the stages of processes that have ended from the cache $1.
sweep() {
  for _old in "$1"/unpack.[0-9]*; do
    [ ! -e "$_old" ] || is_live "$_old" || PATH=$_tools rm -rf "$_old" 2>/dev/null
  done
}

# Whether another start fills the cache $1, or is before us in the queue for that.
must_wait() {
  _is_behind=
  for _other in "$1"/unpack.*; do
    if [ "$_other" = "$_stage" ]; then
      _is_behind=yes
    elif is_live "$_other" && { [ -z "$_is_behind" ] || [ -d "$_other/new" ]; }; then
      return 0
    fi
  done
  return 1
}

# Usage: open_stage CACHE IS_READY
# Makes the cache and a stage in it, and sets _new to an empty directory there. Call it in a
# subshell, whose end removes the stage. Starts take turns, as the disk may not hold two runtimes,
# and this fails if another one has done the work meanwhile. After a minute, that one counts as stuck.
open_stage() {
  PATH=$_tools
  umask 077
  make_private "$1" || return
  sweep "$1"
  identify self || _owner=$$
  _stage=$1/unpack.$_owner _new=$1/unpack.$_owner/new _waited=0
  trap 'rm -rf "$_stage"' EXIT
  mkdir "$_stage" || return
  while [ $((_waited += 1)) -le 60 ] && ! "$2" "$1"; do
    # The second look finds a start that took its turn in the same instant. Then both step back.
    must_wait "$1" || { mkdir "$_new" && ! must_wait "$1" && break; }
    rmdir "$_new" 2>/dev/null
    sleep 1
  done
  sweep "$1"
  ! "$2" "$1" && mkdir -p "$_new"
}

# Usage: link_names RUNTIME DIR
# Fills DIR with a link to RUNTIME for each of the program's names.
link_names() {
  mkdir -p "$2" "$_new/names" || return
  for _known in $_names; do ln -s "$1" "$_new/names/$_known" || return; done
  mv -f "$_new"/names/* "$2"
}

# Prints the MD5 sum of the files' contents. It is to find damage; the cache's mode keeps others out.
checksum() {
  _sum=$(PATH=$_tools && cat "$@" | md5sum) 2>/dev/null
  echo "${_sum%% *}"
}

# Usage: is_intact CACHE NOTE CHECK FILE...
# Whether the files are undamaged, which the function CHECK finds out by reading them. That is slow,
# so the file NOTE records its success. It runs again once a file has changed, and after each boot,
# since a power cut can damage a file without changing its size or its times.
is_intact() {
  _cache=$1 _note=$2 _check=$3 _noted='' _boot=''
  shift 3
  list_private "$_cache" "$@" || return
  { read -r _boot </proc/sys/kernel/random/boot_id; } 2>/dev/null
  # The listing's first line is of the cache itself, which every unpacking changes.
  _state="$_boot${_listing#*"$_cache"}"
  { while IFS= read -r _line; do _noted="$_noted${_noted:+
}$_line"; done <"$_note"; } 2>/dev/null
  [ "$_noted" != "$_state" ] || return 0
  "$_check" "$_cache" || return
  # A cache that is read-only or full is checked at each start.
  { printf '%s\n' "$_state" >"$_note"; } 2>/dev/null || :
}
