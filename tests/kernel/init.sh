#!/bin/busybox sh
# The guest's first process. There is no udev, as on a small host.
/bin/busybox --install -s /bin
export PATH=/bin HOME=/root NO_COLOR=1 DENO_NO_UPDATE_CHECK=1
(
  set -e
  mkdir -p /proc /sys /dev /tmp /root
  mount -t proc proc /proc
  mount -t sysfs sysfs /sys
  mount -t devtmpfs devtmpfs /dev
  ip link set lo up
  for module in /modules/*; do
    case $module in
      *dummy_hcd*) insmod "$module" is_high_speed=0 ;;
      *) insmod "$module" ;;
    esac
  done
  mount -t configfs configfs /sys/kernel/config
  deno run --allow-all /test/tests/kernel/guest.js /test/trace.txt
)
echo "The guest ended with $?"
poweroff -f
