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

# Usage: start CACHE LINK BUNDLE ARGUMENT...
# Replaces this shell with the program. _flags holds the flags of src/runtime/flags.txt.
start() {
  _cache=$1 _link=$2
  shift 2
  # The command that "borrow" runs gets the caller's own values back (src/cli/borrow/job.ts).
  [ "${2:-}" != borrow ] || export OSMO_REMSIM_SAVED_DENO_DIR="${DENO_DIR:-}" \
    OSMO_REMSIM_SAVED_DENO_LOG="${DENO_LOG:-}" \
    OSMO_REMSIM_SAVED_DENO_NO_PACKAGE_JSON="${DENO_NO_PACKAGE_JSON:-}" \
    OSMO_REMSIM_SAVED_DENO_NO_UPDATE_CHECK="${DENO_NO_UPDATE_CHECK:-}"
  # shellcheck disable=SC2086,SC2154
  DENO_DIR=$_cache/code-cache OSMO_REMSIM_CALLED_AS=$0 DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
    DENO_LOG=error,deno_inspector_server=off \
    exec "$_link" run --quiet --no-config --no-lock --no-npm --no-remote $_flags "$@"
}
