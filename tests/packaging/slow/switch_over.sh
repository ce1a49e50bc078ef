# shellcheck shell=sh
# Run by deb_check.ts in a throwaway machine: a host with packages laid out as Osmocom's are gets
# ours.deb, upgrades it and purges it. Each line is a check.
wants=/etc/systemd/system/multi-user.target.wants

mkdir -p old/DEBIAN old/usr/bin old/etc/default old/lib/systemd/system "$wants"
printf '%s\n' "Package: osmo-remsim-client-st2" "Version: 1.1.3" "Architecture: all" \
  "Maintainer: none <root@localhost>" "Description: stand-in" >old/DEBIAN/control
for file in usr/bin/osmo-remsim-client-st2 lib/systemd/system/osmo-remsim-client@.service \
  etc/default/osmo-remsim-client; do echo "# old" >"old/$file"; done
printf '%s\n' REMSIM_I=0 REMSIM_H=2-1.1 REMSIM_c=0 REMSIM_n=0 >old/etc/default/osmo-remsim-client-0
find old/etc -type f | sed s/^old// >old/DEBIAN/conffiles
dpkg-deb --build old old.deb
dpkg --install old.deb
echo 'GLOBAL_CLIENT_OPTS="-i 127.0.0.1 -V 1d50 -P 4004 -C 1 -k"' >/etc/default/osmo-remsim-client
ln -s /lib/systemd/system/osmo-remsim-client@.service "$wants/osmo-remsim-client@0.service"
sha256sum /etc/default/osmo-remsim* >defaults

dpkg --install ours.deb
[ "$(dpkg-query -W -f '${db:Status-Status}' osmo-remsim-client-st2)" = config-files ]
[ -z "$(dpkg --verify osmo-remsim | grep -v ' /usr/share/\(doc\|man\)/')" ]
sha256sum -c defaults
systemctl is-active osmo-remsim-client@0
pid=$(pidof osmo-remsim-client-st2)
systemctl reload osmo-remsim-client@0
[ "$(pidof osmo-remsim-client-st2)" = "$pid" ]
grep -F '$GLOBAL_CLIENT_OPTS -I $REMSIM_I -H $REMSIM_H -c $REMSIM_c -n $REMSIM_n' "$wants/osmo-remsim-client@0.service"
[ "$(id -gn osmo-remsim)" = osmo-remsim ]
[ "$(systemctl is-enabled osmo-remsim-ifd.socket)" = enabled ]
[ "$(systemctl is-enabled osmo-remsim osmo-remsim-server osmo-remsim-bankd | sort -u)" = disabled ]
systemd-analyze verify --man=no /lib/systemd/system/osmo-remsim* >report 2>&1
[ -z "$(grep osmo-remsim report)" ]
runuser -u osmo-remsim osmo-remsim demo </dev/null | grep '^R-APDU'

echo "# edited" >>/etc/osmo-remsim/osmo-remsim.toml
systemctl disable osmo-remsim-ifd.socket
dpkg --install ours.deb
grep -x "# edited" /etc/osmo-remsim/osmo-remsim.toml
[ "$(systemctl is-enabled osmo-remsim-ifd.socket)" = disabled ]

systemctl enable osmo-remsim-ifd.socket osmo-remsim.service
dpkg --purge osmo-remsim
fails pgrep osmo-remsim
sha256sum -c defaults
[ "$(find /etc /usr/bin /usr/lib /usr/share/polkit-1 /var/lib -maxdepth 4 ! -path '/var/lib/dpkg/*' \
  -name '*osmo-remsim*' 2>/dev/null | sort | xargs)" = \
  "/etc/default/osmo-remsim-client /etc/default/osmo-remsim-client-0 $wants/osmo-remsim-client@0.service" ]
