#!/bin/sh
# Usage: throwaway_root.sh DIR COMMAND...
# Runs COMMAND as root in a copy-on-write view of this system, with DIR's files in /work, no network
# and no sight of other processes. Whatever it changes is gone when it ends.
set -eu
if [ "$$" != 1 ]; then
  sudo=
  [ "$(id -u)" = 0 ] || sudo=sudo
  exec $sudo unshare --mount --net --ipc --uts --pid --fork --kill-child sh "$0" "$@"
fi
dir=$1
shift
layers=$dir/layers root=$dir/layers/root
mkdir -p "$layers"
mount -t tmpfs none "$layers"
mkdir "$layers/upper" "$layers/work" "$root"
mount -t overlay -o "lowerdir=/,upperdir=$layers/upper,workdir=$layers/work" none "$root"
mkdir -p "$root/work"
for mount in run tmp dev work; do mount -t tmpfs none "$root/$mount"; done
chmod 755 "$root/run" "$root/dev"
for device in null zero full random urandom; do cp -a "/dev/$device" "$root/dev"; done
mount -t proc none "$root/proc"
find "$dir" -maxdepth 1 -type f -exec cp -t "$root/work" {} +
ip link set lo up
exec chroot "$root" env -i -C /work PATH=/usr/sbin:/usr/bin:/sbin:/bin "$@"
