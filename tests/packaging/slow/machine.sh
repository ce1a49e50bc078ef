#!/bin/sh
# Usage: machine.sh DIR [NSPAWN_OPTION]...
# Boots a copy-on-write view of this system under systemd-nspawn, as root. It has no network but its
# own loopback, none of this host's services, and DIR/work as /input. It runs until our
# stdin closes, and whatever it has changed is then gone. DIR/pid names its init.
set -eu
[ "$1" = --unshared ] || exec unshare --mount sh "$0" --unshared "$@"
dir=$2 layers=$2/layers root=$2/layers/root
shift 2

mkdir -p "$layers"
mount -t tmpfs none "$layers"
mkdir "$layers/upper" "$layers/work" "$root"
mount -t overlay -o "lowerdir=/,upperdir=$layers/upper,workdir=$layers/work" none "$root"
mkdir -p "$root/input"
for hidden in root home; do mount -t tmpfs -o mode=755 none "$root/$hidden"; done
# A container image forbids packages to start services.
rm -rf "$root"/etc/systemd/system/* "$root/usr/sbin/policy-rc.d" "$root/etc/fstab" "$root/var/log/journal"
for unit in timers.target getty.target; do ln -s /dev/null "$root/etc/systemd/system/$unit"; done
rm -f "$root"/etc/rc?.d/*

# The host need not run systemd itself, so the machine gets a cgroup and a /run of its own.
mount -t tmpfs none /run
mount -t cgroup2 none /sys/fs/cgroup 2>/dev/null || [ -e /sys/fs/cgroup/cgroup.procs ]
group=$(mktemp -d "/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/remsim-test.XXXXXX")
trap 'find "$group" -depth -type d -exec rmdir {} +' EXIT

sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$group" \
  env SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 systemd-nspawn --quiet --boot --directory "$root" \
  --bind "$dir/work:/input" --private-network --register=no --keep-unit --link-journal=no \
  --resolv-conf=off --console=passive "$@" systemd.unit=multi-user.target </dev/null &
nspawn=$!
until cp "$group/payload/init.scope/cgroup.procs" "$dir/pid.new" 2>/dev/null && [ -s "$dir/pid.new" ]; do
  kill -0 $nspawn
  sleep 0.1
done
init=$(head -n 1 "$dir/pid.new")
echo "$init" >"$dir/pid"

cat >/dev/null
# The end of a PID namespace's init ends all its processes.
kill -KILL "$init"
wait $nspawn || :
