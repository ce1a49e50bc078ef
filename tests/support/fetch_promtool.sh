#!/bin/sh
# Usage: fetch_promtool.sh OUTPUT
# Takes promtool out of Debian's package, since installing that would start a Prometheus server.
set -eu
mkdir -p "$(dirname "$1")"
if found=$(command -v promtool); then exec cp "$found" "$1"; fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 777 "$work"
# From Debian 13 on it has a package of its own.
download() { (cd "$work" && { apt-get download -qq promtool || apt-get download -qq prometheus; }); }
if ! download 2>/dev/null; then
  if [ "$(id -u)" = 0 ]; then apt-get update -qq; else sudo apt-get update -qq; fi
  download
fi
dpkg-deb --fsys-tarfile "$work"/*.deb | tar -xO ./usr/bin/promtool >"$1"
chmod 755 "$1"
