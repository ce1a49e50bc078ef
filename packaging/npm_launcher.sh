#!/bin/sh
# osmo-remsim as npm installs it. It takes Deno straight from its platform package, so that no Node
# process stands between the program and its signals, and it runs the sources, so that no script is
# needed to install: npm cannot run a build for `install --global` from git, or --ignore-scripts.

# A request for a report or a reload must not end the program before it listens for one.
trap '' USR1
[ "${1:-}" != run ] || trap '' HUP
_tools=${PATH:+$PATH:}/usr/bin:/bin
_self=$(PATH=$_tools exec readlink -f -- "$0") || exit 1
_root=${_self%/packaging/*}

# Sets _found to the file that matches $1 in the nearest node_modules that has one.
locate() {
  _dir=$_root
  while :; do
    for _found in "$_dir"/node_modules/deno/node_modules/$1 "$_dir"/node_modules/$1; do
      [ ! -f "$_found" ] || return 0
    done
    [ -n "$_dir" ] || break
    _dir=${_dir%/*}
  done
  echo "${0##*/}: cannot find node_modules/$1. Install again with --include=optional," \
    "on x86-64 or arm64 Linux with glibc." >&2
  exit 1
}

# Deno runs TypeScript inside node_modules only with its npm support off, which leaves an import map
# to find the libraries. A path in it is escaped twice: it is a URL within a data: URL.
_imports=
map() {
  locate "$2"
  case $_found in *[%#?\"\\]*)
    _found=$(printf '%s\n' "$_found" |
      PATH=$_tools sed 's/%/%2525/g; s/#/%2523/g; s/?/%253F/g; s/"/%2522/g; s/\\/%255C/g') ;;
  esac
  _imports="${_imports:+$_imports,}\"$1\":\"file://$_found\""
}
map @logtape/logtape @logtape/logtape/dist/mod.js
map %23util @logtape/logtape/dist/util.js
map csv-parse/sync csv-parse/lib/sync.js
map smol-toml smol-toml/dist/index.js

_flags=$(PATH=$_tools exec sed '/^#/d' "$_root/src/runtime/flags.txt")

locate '@deno/linux-*-glibc/deno'
# shellcheck disable=SC2086,SC2154
OSMO_REMSIM_CALLED_AS=$0 DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
  DENO_LOG=error,deno_inspector_server=off \
  exec "$_found" run --quiet --no-config --no-lock --no-npm --no-remote $_flags \
  --import-map "data:application/json,{\"imports\":{$_imports}}" "$_root/main.ts" "$@"
