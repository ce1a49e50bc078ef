# shellcheck shell=sh disable=SC2154
# The self-unpacking executable. Two gzipped tar members follow this script: the Deno runtime, and
# the bundle's directory. Each is unpacked once into a cache, under a name that tells its contents, so
# that releases can share a runtime.
_flags='@FLAGS@' _runtime=@RUNTIME@ _bundle=@BUNDLE@

has_runtime() { [ -x "$1/$_runtime" ] && [ "$(checksum "$1/$_runtime")" = @RUNTIME_MD5@ ]; }
has_files() {
  # The order of the files must be that of the build, whatever the user's locale.
  [ "$(LC_ALL=C && checksum "$1/$_bundle"/*.js)" = @BUNDLE_MD5@ ] && has_runtime "$1"
}

# Usage: is_unpacked CACHE [CHECK]
# Whether the cache holds every file undamaged. A later start forks only once for this.
is_unpacked() {
  [ -x "$1/$_runtime.as/$_name" ] &&
    is_intact "$1" "$1/$_bundle/checked" "${2:-has_files}" "$1/$_runtime" "$1/$_bundle"/*.js
}

both_members() {
  { while read -r _line && [ "$_line" != "exit 1" ]; do :; done && cat; } <"$0"
}
bundle_member() { tail -c @PACKED_BUNDLE_SIZE@ <"$0"; }

# Unpacks what the function $1 prints into the stage.
extract() {
  rm -rf "${_new:?}"/* "$_stage/bad"
  "$1" | { gzip -dc || true >"$_stage/bad"; } | (cd "$_new" && tar -xmof -) &&
    [ ! -e "$_stage/bad" ] && [ -s "$_new/$_bundle/main.js" ]
}

# Removes the files of other releases from the cache $1, except those that a process runs from.
make_room() {
  # Only names of our own making: the user may have chosen a directory that holds other files.
  _hash='[0-9a-f][0-9a-f][0-9a-f][0-9a-f]'
  _hash=$_hash$_hash$_hash$_hash
  for _old in "$1"/deno-[0-9]*-a[mr][dm]64 "$1"/osmo-remsim-$_hash "$1"/osmo-remsim-$_hash.js; do
    case ${_old##*/} in "$_runtime" | "$_bundle") continue ;; esac
    # The name comes through stdin, or grep would find it in its own command line.
    printf '%s\n' "$_old" | grep -qsFf - /proc/[0-9]*/cmdline || rm -rf "$_old" "$_old.as"
  done
  rm -rf "$1/code-cache"
}

# Fills the cache $1, or prints why not. Runs in a subshell.
unpack() {
  unset GZIP TAR_OPTIONS
  open_stage "$1" is_unpacked || return
  true >"$_new/probe" && chmod 700 "$_new/probe" || return
  [ -x "$_new/probe" ] && "$_new/probe" 2>/dev/null || { echo "programs may not run from it (noexec)" && return; }
  if has_runtime "$1"; then
    _members=bundle_member
  else
    _members=both_members
    # What is left of a damaged runtime takes up the room for a new one.
    rm -f "$1/$_runtime"
  fi
  extract $_members 2>/dev/null || { make_room "$1" && extract $_members; } || return
  # A power cut must not leave empty files under their final names.
  sync "$_new"/* "$_new/$_bundle"/* 2>/dev/null
  # A runtime that another start has put there meanwhile stays, as processes may be running from it.
  [ $_members = bundle_member ] || has_runtime "$1" || mv -f "$_new/$_runtime" "$1" || return
  # Compiled code that was made of damaged files, or damaged with them, must not outlive them.
  [ ! -d "$1/$_bundle" ] || rm -rf "$1/code-cache"
  link_names "../$_runtime" "$1/$_runtime.as" && mkdir -p "$1/$_bundle" &&
    mv -f "$_new/$_bundle"/* "$1/$_bundle" || return
  # gzip has just checked these files.
  is_unpacked "$1" true
}

if find_cache is_unpacked unpack; then
  sweep "$_dir"
  start "$_dir" "$_dir/$_runtime.as/$_name" "$_dir/$_bundle/main.js" "$@"
fi
printf '%s\n' "${0##*/}: cannot unpack itself into any of these:$_problems" \
  "Check that this file is whole and that gzip, tar and md5sum are installed, or set OSMO_REMSIM_CACHE" \
  "to a directory of your own (mode 700) with 100 MB free, from which programs may run." >&2
exit 1
