#!/bin/sh
# osmo-remsim as npm installs it. It takes Deno straight from its platform package, so that no Node
# process stands between the program and its signals. It bundles the sources into a cache at its
# first start, as npm runs no build for `install --global` from git, or with --ignore-scripts.
# shellcheck disable=SC2154
_self=$(PATH=${PATH:+$PATH:}/usr/bin:/bin exec readlink -f -- "$0") || exit 1
_root=${_self%/packaging/*}
. "$_root/packaging/launcher/start.sh"
. "$_root/packaging/launcher/cache.sh"
. "$_root/packaging/launcher/stage.sh"

# Sets _found to the file that matches $1 in the nearest node_modules that has one.
locate() {
  _above=$_root
  while :; do
    for _found in "$_above"/node_modules/deno/node_modules/$1 "$_above"/node_modules/$1; do
      [ ! -f "$_found" ] || return 0
    done
    [ -n "$_above" ] || break
    _above=${_above%/*}
  done
  echo "${0##*/}: cannot find node_modules/$1. Install again with --include=optional," \
    "on x86-64 or arm64 Linux with glibc." >&2
  exit 1
}
locate '@deno/linux-*-glibc/deno'
_deno=$_found
locate '@esbuild/linux-*/bin/esbuild'
_esbuild=$_found

_flags=$(PATH=$_tools exec sed '/^#/d' "$_root/src/runtime/flags.txt")
# Named after the sources, so that an upgrade or an edit is bundled anew.
_bundle=$(
  PATH=$_tools
  { echo "$_deno" && cd "$_root" && find package.json src ffi -type f -exec cat {} +; } | md5sum
)
_bundle=npm-${_bundle%% *}

has_files() {
  { read -r _wanted <"$1/$_bundle/md5"; } 2>/dev/null &&
    [ "$(LC_ALL=C && checksum "$1/$_bundle"/*.js)" = "$_wanted" ]
}
is_bundled() {
  [ -x "$1/$_bundle/$_name" ] && is_intact "$1" "$1/$_bundle/checked" has_files "$1/$_bundle"/*.js
}

# Fills the cache $1, or prints why not. Runs in a subshell. The build writes beside the sources,
# and the package may not be ours to write to, so it runs on a copy.
bundle() {
  open_stage "$1" is_bundled && cd "$_root" && cp -R package.json src ffi packaging "$_new" &&
    cd "$_new" || return
  # With these, esbuild takes neither libraries nor settings from the directories above the cache.
  echo '{}' >tsconfig.json
  for _library in $(tr -d '\n' <package.json | sed 's/.*"dependencies": *{//; s/}.*//; s/: *"[^"]*"//g; s/[",]/ /g'); do
    locate "$_library/package.json"
    mkdir -p "$(dirname "node_modules/$_library")" && ln -s "${_found%/*}" "node_modules/$_library" || return
  done
  sh src/server/page/bundle.sh "$_esbuild" build/page.js || return
  DENO_DIR=$_new/deno DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
    "$_deno" run --quiet --allow-all --no-config --no-npm --no-remote packaging/bundle.ts "$_esbuild" bundle || return
  (LC_ALL=C && checksum bundle/*.js) >bundle/md5 || return
  # A power cut must not leave empty files under their final names.
  sync bundle/* 2>/dev/null
  # The links come last, as they show that the bundle is whole.
  mkdir -p "$1/$_bundle" && mv -f bundle/* "$1/$_bundle" && link_names "$_deno" "$1/$_bundle"
}

if find_cache is_bundled bundle; then
  sweep "$_dir"
  start "$_dir" "$_dir/$_bundle/$_name" "$_dir/$_bundle/main.js" "$@"
fi
printf '%s\n' "${0##*/}: cannot bundle itself into any of these:$_problems" \
  "Set OSMO_REMSIM_CACHE to a directory of your own (mode 700) with 20 MB free." >&2
exit 1
