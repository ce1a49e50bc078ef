// The reader driver as a package, under a real systemd, with pcscd confined as from 2.3.2 on.

import { makeDeb } from "../support.ts";
import { boot } from "./machine.ts";

const SET_UP = `
  dpkg -i /input/ours.deb
  osmo-remsim keys init keys
  for name in server "bank 1" "client 23"; do osmo-remsim keys issue keys $name; done
  start="systemd-run --service-type=notify osmo-remsim"
  $start server --identity /root/keys/server.pem
  $start bankd --identity /root/keys/bank-1.pem --soft-sim
  osmo-remsim map add 1:0 23:0
  sed '/^# /d; s/^#//; s/0:0:.*/23:0:127.0.0.1/' /etc/reader.conf.d/osmo-remsim-client >reader
  rm /etc/reader.conf.d/*
  mv reader /etc/reader.conf.d
  mkdir /etc/systemd/system/pcscd.service.d
  printf '[Service]\\nMemoryDenyWriteExecute=yes\\n' >/etc/systemd/system/pcscd.service.d/deny.conf
  systemctl daemon-reload
  systemctl start pcscd.socket`;

const STEPS = {
  "without the helpers' socket, pcscd's log names it once": `
    systemctl stop osmo-remsim-ifd.socket
    prints absent osmo-remsim pcsc
    journalctl -u pcscd >log
    [ "$(grep -c osmo-remsim: log)" = 1 ]
    grep 'enable --now osmo-remsim-ifd.socket' log`,
  "an identity that only root can read is refused": `
    install -m 600 keys/client-23.pem /etc/osmo-remsim/
    systemctl start osmo-remsim-ifd.socket
    soon prints 'client-23.pem: Permission denied' journalctl -t osmo-remsim-ifd`,
  "the confined helper reads an identity that is installed as the manual says": `
    install -m 640 -g osmo-remsim keys/client-23.pem /etc/osmo-remsim/
    systemctl restart pcscd
    echo 00a4000c023f00 | prints 'R-APDU: 90 00' osmo-remsim pcsc 0 --wait 30`,
  "a reload makes the helper take a renewed identity": `
    osmo-remsim keys renew keys client 23
    install -m 640 -g osmo-remsim keys/client-23.pem /etc/osmo-remsim/
    systemctl reload 'osmo-remsim-ifd@*'
    soon prints "serial $(tail -n 1 keys/issued | cut -c-32)" journalctl -t osmo-remsim-ifd`,
  "a plain helper heeds an --identity that its settings have, or may have": `
    drop_ins=/etc/systemd/system/osmo-remsim-ifd@.service.d
    mv /etc/osmo-remsim/client-23.pem /etc/osmo-remsim/reader.pem
    systemctl restart pcscd; osmo-remsim pcsc
    soon prints 'we have no --identity' journalctl -t osmo-remsim-ifd
    echo 'OSMO_REMSIM_IFD_OPTIONS="--identity /etc/osmo-remsim/reader.pem"' >/etc/default/pcscd
    systemctl reload 'osmo-remsim-ifd@*'
    echo 00a4000c023f00 | prints 'R-APDU: 90 00' osmo-remsim pcsc 0 --wait 30
    mkdir $drop_ins
    (umask 077; sed 's/"//g; s/.*/[Service]\\nEnvironment="&"/' /etc/default/pcscd >$drop_ins/tls.conf)
    echo OSMO_REMSIM_IFD_OPTIONS=--read-ahead >/etc/default/pcscd
    systemctl daemon-reload; systemctl restart pcscd; osmo-remsim pcsc
    soon prints 'overrides an --identity in .*tls.conf' journalctl -t osmo-remsim-ifd
    rm -r $drop_ins /etc/default/pcscd; mv /etc/osmo-remsim/reader.pem /etc/osmo-remsim/client-23.pem
    systemctl daemon-reload; systemctl restart pcscd`,
  "an upgrade from 1.1.0 restarts a pcscd that has the driver loaded, and a later one does not": `
    pcscd() { osmo-remsim pcsc >/dev/null; systemctl show --value --property MainPID pcscd; }
    before=$(pcscd)
    DPKG_ROOT= /var/lib/dpkg/info/osmo-remsim.postinst configure 1.2.0
    [ "$(pcscd)" = $before ]
    DPKG_ROOT= /var/lib/dpkg/info/osmo-remsim.postinst configure 1.1.0
    [ "$(pcscd)" != $before ]`,
  "the manual's drop-in lets it keep what read-ahead learns": `
    mkdir /etc/systemd/system/osmo-remsim-ifd@.service.d
    printf '[Service]\\nStateDirectory=osmo-remsim-ifd\\n' >/etc/systemd/system/osmo-remsim-ifd@.service.d/state.conf
    file=/var/lib/osmo-remsim-ifd/read-ahead
    echo "OSMO_REMSIM_IFD_OPTIONS='--read-ahead --read-ahead-file $file'" >>/etc/default/pcscd
    systemctl daemon-reload
    systemctl restart pcscd
    { echo 00a4080c022fe2; seq -f 00b00000%02g 9; } | osmo-remsim pcsc 0 --wait 30
    systemctl stop pcscd.service
    soon test -s $file`,
  // cat stands in for the helper, as 256 real ones would need gigabytes.
  "the socket serves 256 readers that connect at once": `
    printf '[Service]\\nExecStart=\\nExecStart=cat\\n' >/etc/systemd/system/osmo-remsim-ifd@.service.d/cat.conf
    systemctl daemon-reload
    perl -MIO::Socket::UNIX -e '
      alarm 120;
      @all = map { IO::Socket::UNIX->new("/run/osmo-remsim/ifd.sock") or die $! } 1..256;
      for $one (@all) { print $one "echo\\n"; <$one> eq "echo\\n" or die "no helper" }'`,
};

Deno.test("a packaged reader", async (t) => {
  await using machine = await boot({ "ours.deb": await makeDeb() });
  await machine.sh(SET_UP);
  for (const [name, script] of Object.entries(STEPS)) await t.step(name, () => machine.sh(script));
});
