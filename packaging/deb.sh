#!/bin/sh
# Usage: deb.sh ARCH BUILT_DIR OUTPUT_DIR
# Makes the Debian package of the executable and the driver in BUILT_DIR.
set -eu
umask 022
arch=$1 built=$2 output=$3
here=$(dirname "$0")
version=$(sed -n 's/^  "version": "\(.*\)",$/\1/p' "$here/../package.json" | tr - '~')
: "${SOURCE_DATE_EPOCH:=$(git -C "$here" log -1 --format=%ct 2>/dev/null || date +%s)}"
export SOURCE_DATE_EPOCH

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
trap 'exit 1' HUP INT TERM

# Units go by the path that Osmocom's packages use. Where /lib is a link to /usr/lib, dpkg would not
# see that the other path is the same file, and would delete ours along with theirs.
DESTDIR=$root PREFIX=/usr SYSCONFDIR='' DRIVERDIR='' UNITDIR=/lib/systemd/system UDEVDIR=/lib/udev/rules.d \
  sh "$here/install.sh" install "$built"

gzip -9n "$root/usr/share/man/man1/osmo-remsim.1"
for link in "$root"/usr/share/man/man1/*.1; do
  rm "$link"
  ln -s osmo-remsim.1.gz "$link.gz"
done

sums=$(cd "$root" && find lib usr -type f | LC_ALL=C sort | xargs md5sum)
size=$(du -sk --apparent-size "$root" | cut -f1)
mkdir "$root/DEBIAN"
echo "$sums" >"$root/DEBIAN/md5sums"
find "$root/etc" -type f -printf '/etc/%P\n' | LC_ALL=C sort >"$root/DEBIAN/conffiles"
sed "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@SIZE@/$size/" "$here/debian/control" >"$root/DEBIAN/control"
install -m 755 "$here/debian/postinst" "$here/debian/prerm" "$here/debian/postrm" "$root/DEBIAN"
find "$root" -type d -exec chmod 00755 {} +
find "$root" -exec touch -h -d "@$SOURCE_DATE_EPOCH" {} +

mkdir -p "$output"
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$output/osmo-remsim_${version}_$arch.deb"
