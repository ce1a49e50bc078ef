# shellcheck shell=sh
# What every launcher begins with: how Deno is started. Variables begin with _ in all launchers, so
# as not to change one that the caller exported.

# A request for a report or a reload must not end the program before it listens for one.
# src/runtime/compiled.ts does the same for a compiled executable.
trap '' USR1
case ${0##*/} in
  osmo-remsim-client-st2 | osmo-remsim-server | osmo-remsim-bankd) trap '' HUP ;;
  *) case ${1:-} in run | client-st2 | server | bankd) trap '' HUP ;; esac ;;
esac

# A service or a cron job may have a PATH without the tools that we use.
_tools=${PATH:+$PATH:}/usr/bin:/bin

# A process is named after the file that was executed. So Deno is started through a link with the
# program's name, by which pidof and pgrep then find it.
_names='osmo-remsim osmo-remsim-client-st2 osmo-remsim-client-shell osmo-remsim-server osmo-remsim-bankd'
_name=osmo-remsim
for _known in $_names; do [ "${0##*/}" != "$_known" ] || _name=$_known; done

# The command that "borrow" runs is to inherit from our caller, not from Deno. So this saves the
# variables that start() sets, and the mask of ignored signals, for src/cli/borrow/inheritance.ts.
save_for_borrow() {
  export OSMO_REMSIM_SAVED_DENO_DIR="${DENO_DIR:-}" OSMO_REMSIM_SAVED_DENO_LOG="${DENO_LOG:-}" \
    OSMO_REMSIM_SAVED_DENO_NO_PACKAGE_JSON="${DENO_NO_PACKAGE_JSON:-}" \
    OSMO_REMSIM_SAVED_DENO_NO_UPDATE_CHECK="${DENO_NO_UPDATE_CHECK:-}"
  [ ! -r /proc/self/status ] || while read -r _key _value; do
    [ "$_key" != SigIgn: ] || export OSMO_REMSIM_SAVED_SIGIGN="$_value"
  done </proc/self/status
}

# Usage: start CACHE LINK BUNDLE ARGUMENT...
# Replaces this shell with the program. _flags holds the flags of src/runtime/flags.txt.
start() {
  _cache=$1 _link=$2
  shift 2
  [ "${2:-}" != borrow ] || save_for_borrow
  # shellcheck disable=SC2086,SC2154
  DENO_DIR=$_cache/code-cache OSMO_REMSIM_CALLED_AS=$0 DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
    DENO_LOG=error,deno_inspector_server=off \
    exec "$_link" run --quiet --no-config --no-lock --no-npm --no-remote $_flags "$@"
}
