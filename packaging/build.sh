#!/bin/sh
# Usage: build.sh ARCH BUNDLE OUTPUT
# Makes one executable of the bundle: with `deno compile` or, where its runtime cannot be had, as a
# self-unpacking file. DENO is the Deno that builds.
set -eu
arch=$1 bundle=$2 output=$3
here=$(dirname "$0")

# The one list of flags for both kinds of executable. docs/performance.md explains V8's.
flags="--allow-all --unstable-net --v8-flags=--max-semi-space-size=1,--no-turbofan,--no-maglev,--single-threaded"

case $arch in
  amd64) target=x86_64-unknown-linux-gnu package=@deno/linux-x64-glibc ;;
  arm64) target=aarch64-unknown-linux-gnu package=@deno/linux-arm64-glibc ;;
  *) echo "Cannot build for ARCH=$arch: use amd64 or arm64" >&2 && exit 2 ;;
esac
version=$("$DENO" eval 'console.log(Deno.version.deno)')
work=build/$arch
mkdir -p "$work" "$(dirname "$output")"

# shellcheck disable=SC2086
if "$DENO" compile --no-check --no-config --no-npm $flags --target $target --output "$work/executable" \
  "$bundle" >"$work/compile.log" 2>&1; then
  mv -f "$work/executable" "$output"
  exit
fi
if [ -n "${DENORT_BIN:-}" ] || ! grep -qi 'download\|sending request' "$work/compile.log"; then
  cat "$work/compile.log" >&2
  exit 1
fi
echo "deno compile cannot download its runtime and DENORT_BIN is not set: packing a self-unpacking executable instead."

# A tar archive is its members end to end, and so is a gzip file: the slow half is made only once.
member() { tar -C "$work" --owner=0 --group=0 --numeric-owner --mtime=@0 -b1 -cf - "$1"; }
runtime=deno-$version-$arch
if [ ! -f "$work/$runtime.gz" ]; then
  if [ -f "node_modules/$package/deno" ]; then
    cp "node_modules/$package/deno" "$work/$runtime"
  else
    tarball=$(npm pack --silent --pack-destination "$work" "$package@$version")
    tar -xzOf "$work/$tarball" package/deno >"$work/$runtime"
    rm "$work/$tarball"
  fi
  chmod 755 "$work/$runtime"
  # Without the two empty blocks that end an archive.
  member "$runtime" | head -c -1024 | gzip -n >"$work/runtime.part"
  mv "$work/runtime.part" "$work/$runtime.gz"
  rm "$work/$runtime"
fi

script=osmo-remsim-$(sha256sum <"$bundle" | cut -c1-16).js
cp "$bundle" "$work/$script"
{
  sed "s|@RUNTIME@|$runtime|g; s|@BUNDLE@|$script|g; s|@FLAGS@|$flags|" "$here/launcher.sh"
  cat "$work/$runtime.gz"
  member "$script" | gzip -n
} >"$work/executable"
rm "$work/$script"
chmod 755 "$work/executable"
mv -f "$work/executable" "$output"
