#!/bin/sh
# Usage: need_packages.sh PACKAGE...
# Installs those of the Debian packages that are missing.
set -eu
missing=
for package; do
  # A package has a line for each architecture that dpkg knows it in.
  dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
    missing="$missing $package"
done
[ -n "$missing" ] || exit 0
if ! command -v apt-get >/dev/null; then
  echo "This is no Debian host; make sure that it has the like of:$missing" >&2
  exit 0
fi
give_up() {
  echo "Cannot install the missing packages. As root, run: apt-get install$missing" >&2
  exit 1
}
sudo=
[ "$(id -u)" = 0 ] || sudo=$(command -v sudo) || give_up
echo "Installing$missing"
# One unreachable source fails the update, though the others may have all that is needed.
$sudo apt-get update -qq || :
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
  -o DPkg::Lock::Timeout=300 $missing >/dev/null || give_up
