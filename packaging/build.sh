#!/bin/sh
# Usage: build.sh ARCH BUNDLE_DIR/main.js OUTPUT
# Makes one executable of the bundle: with `deno compile` or, where that gives none that works, as a
# self-unpacking file. OUTPUT has passed check.sh, or does not exist. DENO is the Deno that builds.
set -eu
arch=$1 bundle=$(dirname "$2") output=$3
here=$(dirname "$0")
[ -n "${DENORT_BIN:-}" ] || unset DENORT_BIN

case $arch in
  amd64) target=x86_64-unknown-linux-gnu ;;
  arm64) target=aarch64-unknown-linux-gnu ;;
  *) echo "Cannot build for ARCH=$arch: use amd64 or arm64" >&2 && exit 2 ;;
esac
mkdir -p "build/$arch" "$(dirname "$output")"
work=$(mktemp -d "build/$arch/work.XXXXXX")
program=$work/osmo-remsim
# A failure also removes the last build under all its names, which would pass for this one.
trap '[ $? = 0 ] || rm -f "$output" "$output"-client-* "$output-server" "$output-bankd"
  rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

compile() {
  # The executable holds its files' modification times, and must be the same from build to build.
  mkdir "$work/bundle" && cp "$bundle"/* "$work/bundle" && touch -d @0 "$work/bundle"/* || return
  # The code cache would be a file in the temporary folder that any user could have put there.
  # shellcheck disable=SC2046
  "$DENO" compile --no-check --no-config --no-npm --no-code-cache \
    $(sed '/^#/d' "$here/../src/runtime/flags.txt") --target $target --output "$program" \
    --include "$work/bundle" "$work/bundle/main.js" >"$work/compile.log" 2>&1
}

if compile && sh "$here/check.sh" "$arch" "$program" 2>"$work/compile.log"; then
  :
elif [ -n "${DENORT_BIN:-}" ]; then
  cat "$work/compile.log" >&2
  echo "Cannot build with DENORT_BIN=$DENORT_BIN. It must be denort for $arch, of Deno's own version." >&2
  exit 1
else
  if grep -qi 'download\|sending request' "$work/compile.log" && [ ! -e "$program" ]; then
    why="cannot download its runtime and DENORT_BIN is not set"
  else
    cat "$work/compile.log" >&2
    why="has made no program that works"
  fi
  echo "deno compile $why: packing a self-unpacking executable instead."
  rm -rf "${work:?}"/*
  sh "$here/pack.sh" "$arch" "$bundle" "$work"
  sh "$here/check.sh" "$arch" "$program"
fi
# By renaming, so that a program that runs from the old file is not disturbed.
chmod 755 "$program"
mv -f "$program" "$output"
