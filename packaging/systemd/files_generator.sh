#!/bin/sh
# osmo-remsim-files-generator: see systemd.generator(7). The units of the server and the bankd run
# service-files, which copies root's files for them. This adds it where that is not enough:
#  - A drop-in's ExecStartPre= comes after ours, and may make or change such a file.
#  - A unit in /etc, such as an edited copy of release 1.1.0's, may lack those lines.
script=$(realpath -m -- "${0%/*}/../../osmo-remsim/service-files")
for pair in osmo-remsim-server:SERVER_OPTS osmo-remsim-bankd:BANKD_OPTS; do
  name=${pair%:*} options=\$${pair#*:}
  own=/etc/systemd/system/$name.service
  lines="ExecStartPre=+$script prepare $name $options"
  if [ -f "$own" ] && ! grep -q service-files "$own"; then
    lines="Environment=OSMO_REMSIM_COPIES=/run/osmo-remsim-copies/$name
$lines
ExecStartPost=+$script watch $name $options
ExecStopPost=+$script remove $name"
  elif ! grep -qs '^ExecStartPre *=' "$own.d"/*.conf; then
    continue
  fi
  mkdir -p "$1/$name.service.d"
  # Drop-ins apply in the order of their names.
  printf '# Written by osmo-remsim-files-generator\n[Service]\n%s\n' "$lines" \
    >"$1/$name.service.d/zz-service-files.conf"
done
