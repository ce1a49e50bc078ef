# shellcheck shell=sh disable=SC2154
# osmo-remsim as a package installs it. The runtime and the bundle are in PREFIX/lib/osmo-remsim.
_flags='@FLAGS@' _self=$0
[ ! -h "$0" ] || _self=$(PATH=$_tools exec readlink -f -- "$0") || exit 1
case $_self in /*) ;; *) _self=$PWD/$_self ;; esac
_lib=${_self%/*}/../lib/osmo-remsim
if [ ! -x "$_lib/$_name" ]; then
  echo "${0##*/}: cannot find $_lib/$_name. This file works only where it was installed;" \
    "the one to copy to another host is dist/osmo-remsim of a build." >&2
  exit 1
fi

# The cache holds only compiled code, which halves the time to start. If no directory can be
# written to, Deno is given one that cannot exist, and does without.
find_cache list_private make_private || _dir=/dev/null
start "$_dir" "$_lib/$_name" "$_lib/main.js" "$@"
