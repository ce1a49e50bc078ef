#!/bin/sh
# osmo-remsim, self-unpacking: a gzipped tar of the Deno runtime and the program follows this script.
# It is unpacked once into a directory that only this user can enter. Both files are named after
# their contents and moved into place whole, so that starts may race and releases may coexist.
remsim_start() {
  # Local, so that nothing that the caller exported is changed on its way to the program.
  local dir stage line key uid rest
  while read -r key rest uid rest; do [ "$key" = Uid: ] && break; done 2>/dev/null </proc/self/status
  for dir in \
    "${OSMO_REMSIM_CACHE:-}" \
    "${CACHE_DIRECTORY:+$CACHE_DIRECTORY/runtime}" \
    "${XDG_CACHE_HOME:+$XDG_CACHE_HOME/osmo-remsim}" \
    "${HOME:+$HOME/.cache/osmo-remsim}" \
    "${TMPDIR:+$TMPDIR/osmo-remsim-$uid}" \
    "/var/tmp/osmo-remsim-$uid" \
    "/tmp/osmo-remsim-$uid"; do
    case $dir in /*) ;; *) continue ;; esac
    # Under sudo, HOME may be another user's: what root made there, that user could swap.
    case $dir in "$HOME"/*) [ -z "$HOME" ] || [ -O "$HOME" ] || continue ;; esac
    [ -d "$dir" ] || (umask 077 && mkdir -p "$dir") 2>/dev/null || continue
    [ -O "$dir" ] && [ ! -h "$dir" ] || continue
    case $(ls -ld "$dir") in d???--[-S]---*) ;; *) continue ;; esac

    if [ ! -f "$dir/@RUNTIME@" ] || [ ! -f "$dir/@BUNDLE@" ]; then
      for stage in "$dir"/unpack.*; do
        kill -0 "${stage##*.}" 2>/dev/null || rm -rf "$stage"
      done
      stage=$dir/unpack.$$
      (
        mkdir -p "$stage" &&
          { while read -r line && [ "$line" != "exit 1" ]; do :; done; gzip -dc || : >"$stage/bad"; } <"$0" |
          (cd "$stage" && tar -xmof -) && [ ! -e "$stage/bad" ] && [ -x "$stage/@RUNTIME@" ] &&
          # A power cut must not leave empty files under their final names.
          { sync "$stage"/* || :; } &&
          { [ -f "$dir/@RUNTIME@" ] || mv -f "$stage/@RUNTIME@" "$dir"; } &&
          mv -f "$stage/@BUNDLE@" "$dir"
      ) 2>/dev/null
      rm -rf "$stage"
    fi
    [ -x "$dir/@RUNTIME@" ] && [ -f "$dir/@BUNDLE@" ] || continue

    OSMO_REMSIM_CALLED_AS=$0 DENO_DIR=$dir/code-cache DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
      DENO_LOG=error,deno_inspector_server=off \
      exec "$dir/@RUNTIME@" run --quiet --no-config --no-lock --no-npm --no-remote @FLAGS@ "$dir/@BUNDLE@" "$@"
  done
}
remsim_start "$@"
echo "${0##*/}: cannot unpack itself. Check that this file is whole and that gzip and tar are installed," \
  "or set OSMO_REMSIM_CACHE to a directory of your own (mode 700) with 100 MB free, from which programs may run." >&2
exit 1
