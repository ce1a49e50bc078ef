#!/bin/sh
# Usage: pack.sh ARCH BUNDLE_DIR WORK_DIR
# Makes the self-unpacking executable WORK_DIR/osmo-remsim. DENO is the Deno that builds.
set -eu
export LC_ALL=C
arch=$1 bundle=$2 work=$3
here=$(dirname "$0")
package=@deno/linux-$([ "$arch" = amd64 ] && echo x64 || echo arm64)-glibc
flags=$(sed '/^#/d' "$here/../src/runtime/flags.txt" | tr '\n' ' ')
version=$("$DENO" eval 'console.log(Deno.version.deno)')
runtime=deno-$version-$arch
packed=build/$arch/$runtime.gz

# Tar members can be joined end to end, and so can gzip files. So the runtime is compressed only
# once for all builds, and the bundle can be unpacked without it.
member() {
  tar -C "$work" --format=ustar --owner=0 --group=0 --numeric-owner --mtime=@0 --mode="$2" -b1 \
    --sort=name -cf "$work/member.tar" "$1"
}
if [ ! -f "$packed" ] || [ ! -f "$packed.md5" ]; then
  mkdir -p "build/$arch"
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
  md5sum <"$work/$runtime" | cut -c1-32 >"$packed.md5"
  member "$runtime" 755
  # Without the two empty blocks that end an archive.
  truncate -s -1024 "$work/member.tar"
  gzip -n "$work/member.tar"
  mv "$work/member.tar.gz" "$packed"
fi

mkdir "$work/bundle"
cp "$bundle"/* "$work/bundle"
name=osmo-remsim-$(cd "$work/bundle" && sha256sum -- * | sha256sum | cut -c1-16)
mv "$work/bundle" "$work/$name"
bundle_md5=$(cat "$work/$name"/*.js | md5sum | cut -c1-32)
member "$name" a=rX,u+w
gzip -n "$work/member.tar"
{
  echo '#!/bin/sh'
  (cd "$here/launcher" && cat start.sh cache.sh stage.sh self_unpacking.sh) | sed \
    -e "s|@FLAGS@|$flags|; s|@RUNTIME@|$runtime|; s|@RUNTIME_MD5@|$(cat "$packed.md5")|" \
    -e "s|@BUNDLE@|$name|; s|@BUNDLE_MD5@|$bundle_md5|" \
    -e "s|@PACKED_BUNDLE_SIZE@|$(wc -c <"$work/member.tar.gz")|"
  cat "$packed" "$work/member.tar.gz"
} >"$work/osmo-remsim"
chmod 755 "$work/osmo-remsim"
