#!/bin/sh
# Usage: boot.sh TRACE
# Boots Debian's kernel under QEMU with the built USB client, and runs guest.ts there. The kernel and
# BusyBox are unpacked under build/, never installed. DENO is the Deno that runs the tests.
set -eu
trace=$1
here=$(dirname "$0")
work=build/kernel
root=$work/root
limit=900
PATH=$PATH:/usr/sbin:/sbin

[ "$(uname -m)" = x86_64 ] || { echo "Cannot run the kernel test: it needs an x86-64 host" >&2 && exit 1; }
[ -r "$trace" ] || { echo "Cannot read the trace \"$trace\"" >&2 && exit 1; }

if [ ! -d $work/debian ]; then
  rm -rf $work && mkdir -p $work/download
  (
    cd $work/download
    image=$(apt-cache depends linux-image-amd64 | sed -n 's/.*Depends: \(linux-image-.*\)/\1/p' | head -n1)
    apt-get download -qq -o APT::Sandbox::User="$(id -un)" "${image:-linux-image-amd64}" busybox-static ||
      { echo "Cannot download Debian's kernel; try apt-get update" >&2 && exit 1; }
    for package in *.deb; do dpkg-deb -x "$package" files; done
    [ -d files/lib ] || ln -s usr/lib files/lib
    depmod -b files "$(ls files/lib/modules)"
  )
  mv $work/download/files $work/debian
  rm -r $work/download
fi
version=$(ls $work/debian/lib/modules)

rm -rf $root
mkdir -p $root/bin $root/modules $root/test/dist $root/test/tests/kernel
cp "$(find $work/debian -path '*/bin/busybox')" "$DENO" $root/bin/
cp "$here/init.sh" $root/init
chmod +x $root/init
cp dist/osmo-remsim-client-st2 $root/test/dist/
cp "$trace" $root/test/trace.txt
# As deep below dist/ as the sources are, which is how they find it.
"$DENO" bundle --quiet --external 'node:*' --output $root/test/tests/kernel/guest.js "$here/guest.ts"

libusb=$(ldconfig -p | sed -n 's/.*libusb-1.0.so.0 .*x86-64.* => //p' | head -n1)
for library in "$libusb" $(ldd "$DENO" "$libusb" | sed -n 's|.*[[:space:]]\(/[^ ]*\) (0x.*|\1|p'); do
  install -D "$library" "$root$library"
done
# Numbered, so that each is loaded after those that it needs.
modprobe -C /dev/null -d $work/debian -S "$version" --show-depends -a dummy_hcd usb_f_fs |
  awk '$1 == "insmod" && !seen[$2]++ { print 10 + n++, $2 }' |
  while read -r number module; do cp "$module" "$root/modules/$number-${module##*/}"; done
(cd $root && find . | cpio --quiet -o -H newc -R 0:0) >$work/initrd
rm -r $root

echo "Booting Linux $version"
timeout --foreground $limit nice qemu-system-x86_64 -accel tcg -cpu max -m 1536 -nodefaults -nic none \
  -display none -serial stdio -no-reboot -kernel "$work/debian/boot/vmlinuz-$version" \
  -initrd $work/initrd -append "console=ttyS0 quiet panic=-1" </dev/null | tee $work/console.log
rm $work/initrd
grep -q '^The guest ended with 0' $work/console.log
