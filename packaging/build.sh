#!/bin/sh
# Usage: build.sh ARCH BUNDLE_DIR/main.js OUTPUT
# Makes one executable of the bundle: with `deno compile` or, where its runtime cannot be had, as a
# self-unpacking file. DENO is the Deno that builds.
set -eu
export LC_ALL=C
arch=$1 main=$2 output=$3
here=$(dirname "$0")

flags=$(sed '/^#/d' "$here/../src/runtime/flags.txt" | tr '\n' ' ')

case $arch in
  amd64) target=x86_64-unknown-linux-gnu package=@deno/linux-x64-glibc ;;
  arm64) target=aarch64-unknown-linux-gnu package=@deno/linux-arm64-glibc ;;
  *) echo "Cannot build for ARCH=$arch: use amd64 or arm64" >&2 && exit 2 ;;
esac
mkdir -p "build/$arch" "$(dirname "$output")"
work=$(mktemp -d "build/$arch/work.XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# By renaming, so that a program that runs from the old file is not disturbed.
finish() {
  chmod 755 "$work/osmo-remsim"
  mv -f "$work/osmo-remsim" "$output"
  exit
}

# shellcheck disable=SC2086
if "$DENO" compile --no-check --no-config --no-npm $flags --target $target --output "$work/osmo-remsim" \
  --include "${main%/*}" "$main" >"$work/compile.log" 2>&1; then
  finish
fi
if [ -n "${DENORT_BIN:-}" ] || ! grep -qi 'download\|sending request' "$work/compile.log"; then
  cat "$work/compile.log" >&2
  exit 1
fi
echo "deno compile cannot download its runtime and DENORT_BIN is not set: packing a self-unpacking executable instead."

version=$("$DENO" eval 'console.log(Deno.version.deno)')
runtime=deno-$version-$arch
packed=build/$arch/$runtime.gz

# Tar members can be joined end to end, and so can gzip files. So the runtime is compressed only
# once for all builds, and the bundle can be unpacked without it.
member() {
  tar -C "$work" --format=ustar --owner=0 --group=0 --numeric-owner --mtime=@0 --mode="$2" -b1 \
    --sort=name -cf "$work/member.tar" "$1"
}
if [ ! -f "$packed" ]; then
  if [ -f "node_modules/$package/deno" ]; then
    cp "node_modules/$package/deno" "$work/$runtime"
  else
    tarball=$work/$(npm pack --loglevel=error --pack-destination "$work" "$package@$version")
    digest=$(sha512sum <"$tarball" | cut -c1-128 | tr a-f A-F | basenc -d --base16 | base64 -w0)
    if ! grep -qF "\"sha512-$digest\"" package-lock.json; then
      echo "Cannot use $package@$version: its checksum is not the one in package-lock.json" >&2
      exit 1
    fi
    tar -xzOf "$tarball" package/deno >"$work/$runtime"
  fi
  member "$runtime" 755
  # Without the two empty blocks that end an archive.
  truncate -s -1024 "$work/member.tar"
  gzip -n "$work/member.tar"
  mv "$work/member.tar.gz" "$packed"
fi
# A tar header has the size in octal at offset 124.
runtime_size=$((0$(gzip -dc "$packed" 2>/dev/null | head -c 135 | tail -c 11)))

mkdir "$work/bundle"
cp "${main%/*}"/* "$work/bundle"
name=osmo-remsim-$(cd "$work/bundle" && sha256sum -- * | sha256sum | cut -c1-16)
mv "$work/bundle" "$work/$name"
# For a shell pattern that matches the sizes in a listing of the files.
sizes=$(stat --printf ' %s "*"' "$work/$name"/*.js)
member "$name" a=rX,u+w
gzip -n "$work/member.tar"
{
  echo '#!/bin/sh'
  (cd "$here/launcher" && cat start.sh cache.sh stage.sh self_unpacking.sh) | sed \
    -e "s|@FLAGS@|$flags|; s|@RUNTIME@|$runtime|; s|@RUNTIME_SIZE@|$runtime_size|" \
    -e "s|@BUNDLE@|$name|; s|@BUNDLE_SIZES@|${sizes%'"*"'}|" \
    -e "s|@PACKED_BUNDLE_SIZE@|$(wc -c <"$work/member.tar.gz")|"
  cat "$packed" "$work/member.tar.gz"
} >"$work/osmo-remsim"
finish
