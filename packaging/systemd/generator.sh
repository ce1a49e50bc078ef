#!/bin/sh
# osmo-remsim-generator: systemd runs this at boot and at each daemon-reload; see
# systemd.generator(7). The server's unit may write only to its state directory. If the server's
# options name a --state-file elsewhere, this opens that file's directory to it as well.
unit=osmo-remsim-server.service
file=$(
  grep -hsv '^[[:space:]]*[#;]' /etc/osmo-remsim/server.env /etc/default/osmo-remsim-server \
    /etc/systemd/system/$unit.d/*.conf |
    sed -nE "s/.*--state(-file)?[= ]+[\"']?([^[:space:]\"']+).*/\2/p" | tail -n 1
)
[ -n "$file" ] || exit 0
# The server replaces the file that a link points to, and runs in /.
directory=$(dirname "$(cd / && readlink -m -- "$file")")
[ "$directory" != /var/lib/osmo-remsim-server ] || exit 0

mkdir -p "$1/$unit.d"
{
  echo "# Written by osmo-remsim-generator, for --state-file $file"
  echo "[Service]"
  echo "ReadWritePaths=-$directory" | sed 's/%/%%/g'
  echo "# The directory need not be the server's own."
  echo "AmbientCapabilities=CAP_DAC_OVERRIDE"
  echo "CapabilityBoundingSet=CAP_DAC_OVERRIDE"
  # ReadWritePaths= loses to a setting that protects the very same directory.
  case $directory in /) echo ProtectSystem=full ;; /root | /home) echo ProtectHome=no ;; esac
  # A file there would be hidden by a private /tmp, and only its owner may replace it.
  case $directory/ in /tmp/* | /var/tmp/*) printf '%s\n' PrivateTmp=no User=root ;; esac
} >"$1/$unit.d/state-file.conf"
