import { makeDeb } from "../support.ts";
import { boot } from "./machine.ts";

const UNITS = "osmo-remsim osmo-remsim-server osmo-remsim-bankd";
const DROP_IN = "/etc/systemd/system/osmo-remsim-server.service.d";

/** `as UNIT COMMAND` runs a command with the user, capabilities and mounts of a running service. */
const AS = `
  as() {
    pid=$(systemctl show --value --property MainPID $1); user=$1; shift
    caps=$(grep -q '^CapEff.*400$' /proc/$pid/status && echo -all || echo +dac_override,+dac_read_search)
    nsenter --mount --target $pid setpriv --reuid $(id -u $user) --regid $(id -g $user) --clear-groups \\
      --inh-caps $caps --ambient-caps $caps "$@"
  }`;

/** Each step starts from what the ones before it left. */
const STEPS: Record<string, string> = {
  "start after a fresh install, even with a read-only /var": `
    dpkg --install /input/ours.deb
    mount --bind /var /var; mount -o remount,bind,ro /var
    systemctl start ${UNITS}
    soon prints B1 osmo-remsim peers
    osmo-remsim status
    systemctl stop ${UNITS}; umount -l /var`,

  "are ready when systemctl returns, and unpack nothing": `
    systemctl start ${UNITS}
    ss -ltn | grep -c ':999[789] ' | grep -x 3
    [ -S /run/osmo-remsim/status/status.sock ]
    [ -z "$(find /root /var/lib/osmo-remsim* /var/tmp/systemd-private* -size +20M)" ]`,

  "are found by name, and run as users of their own": `
    for unit in ${UNITS}; do
      pid=$(systemctl show --value --property MainPID $unit)
      [ "$(pidof $unit)" = $pid ]
      pgrep osmo-remsim | grep -x $pid
      [ "$(ps -o user:20= $pid)" = $unit ]
      systemd-analyze security --threshold=25 $unit >/dev/null
    done`,

  "outlive a reload when they have nothing to read again": `
    before=$(pgrep osmo-remsim)
    systemctl reload ${UNITS}
    soon prints Reloaded journalctl -u osmo-remsim
    [ "$(pgrep osmo-remsim)" = "$before" ]`,

  "put errors, and only those, at the journal's priority err": `
    prints 'names no reader' journalctl -p err -u osmo-remsim-bankd
    prints 'Listening for RSPRO' journalctl -u osmo-remsim-server
    fails prints 'Listening for RSPRO' journalctl -p err -u osmo-remsim-server
    fails prints '<[0-7]>' journalctl -u 'osmo-remsim*'
    for unit in osmo-remsim-server osmo-remsim-bankd; do
      echo 'SERVER_OPTS=--bogus\nBANKD_OPTS=--bogus' >/etc/default/$unit
      fails systemctl restart $unit
      soon prints 'Unknown option' journalctl -p err -u $unit
      rm /etc/default/$unit; systemctl restart $unit
    done`,

  "feed the watchdog, which restarts one that hangs": `
    mkdir ${DROP_IN}; printf '[Service]\\nWatchdogSec=3\\nTimeoutAbortSec=1\\n' >${DROP_IN}/quick.conf
    systemctl daemon-reload; systemctl restart osmo-remsim-server
    pid=$(pidof osmo-remsim-server)
    sleep 5
    kill -STOP $pid
    fails prints 'Watchdog timeout' journalctl -u osmo-remsim-server
    soon prints 'Watchdog timeout' journalctl -u osmo-remsim-server
    soon osmo-remsim map list
    rm ${DROP_IN}/quick.conf; systemctl daemon-reload`,

  "let the bankd's user, and no other, at a pcscd that asks polkit": `
    actions="org.debian.pcsc-lite.access_pcsc org.debian.pcsc-lite.access_card"
    { echo '<policyconfig>'
      printf '<action id="%s"><defaults><allow_any>no</allow_any></defaults></action>' $actions
      echo '</policyconfig>'; } >/usr/share/polkit-1/actions/org.debian.pcsc-lite.policy
    systemctl restart polkit
    for action in $actions; do
      pkcheck --action-id $action --process $(pidof osmo-remsim-bankd)
      fails pkcheck --action-id $action --process $(pidof osmo-remsim-server)
    done`,

  "keep the maps of a server that ran without a state file through an upgrade": `
    printf '[Service]\\nExecStart=\\nExecStart=/usr/bin/osmo-remsim-server $SERVER_OPTS\\n' >${DROP_IN}/old.conf
    echo secret >/root/token; chmod 700 /root /root/token
    echo 'SERVER_OPTS="--rest-port=80 --token-file /root/token"' >/etc/default/osmo-remsim-server
    systemctl daemon-reload; systemctl restart osmo-remsim-server
    rm ${DROP_IN}/old.conf /var/lib/osmo-remsim-server/maps.json
    osmo-remsim map -p 80 --token-file /root/token add 1:2 3:4
    osmo-remsim map -p 80 --token-file /root/token add 8900101000000000027 3:5
    dpkg --install /input/ours.deb
    prints maps.json ps -o args= $(pidof osmo-remsim-server)
    prints '"iccid":"8900101000000000027"' osmo-remsim map -p 80 --token-file /root/token export
    prints 'B1:2 +C3:4' osmo-remsim map -p 80 --token-file /root/token list`,

  "keep a state file wherever an earlier set-up has it": `${AS}
    mkdir -m 700 /srv/remsim /root/own
    for secret in /root/secret /etc/osmo-remsim/secret /usr/local/etc/secret; do install -m 600 /etc/passwd $secret; done
    for file in /srv/remsim/maps /root/own/maps /etc/osmo-remsim/maps /root/maps /var/tmp/maps /maps; do
      install -m 600 /var/lib/osmo-remsim-server/maps.json $file
      echo "SERVER_OPTS='--state-file $file --token-file /root/token'" >/etc/default/osmo-remsim-server
      systemctl daemon-reload; systemctl restart osmo-remsim-server
      osmo-remsim map add 1:5 777:0 --token-file /root/token
      grep '"clientId":777' $file
      grep '"clientId":3' $file
      [ -s $file.db ]
      as osmo-remsim-server cat $file
      for secret in /root/secret /etc/osmo-remsim/secret /usr/local/etc/secret /etc/shadow; do
        fails prints root: as osmo-remsim-server cat $secret
      done
    done`,

  "read root's files that their options name, follow their changes, and read no others": `${AS}
    osmo-remsim keys init keys
    for name in server bank-1 client-1; do osmo-remsim keys issue keys $name; done
    echo lend >/root/borrow; chmod 600 /root/borrow
    echo 'SERVER_OPTS="--ident /root/keys/server.pem --revoked=/root/keys/revoked
      --rest-cert /root/keys/server.pem --token-file /root/token --borrow-token-file /root/borrow"' \\
      >/etc/default/osmo-remsim-server
    echo 'BANKD_OPTS="-i 127.0.0.1 --soft-sim --identity /root/keys/bank-1.pem"' >/etc/default/osmo-remsim-bankd
    systemctl restart osmo-remsim-server osmo-remsim-bankd
    soon prints 'B1 .*encrypted' osmo-remsim peers --token-file token --rest-ca keys/authority.crt
    for unit in osmo-remsim-server osmo-remsim-bankd; do
      as $unit cat /etc/passwd >/dev/null
      for secret in /root/keys/authority.key /etc/shadow; do fails as $unit cat $secret; done
    done
    fails as osmo-remsim-bankd ls /run/osmo-remsim-copies/osmo-remsim-server
    osmo-remsim keys revoke keys client 1
    soon prints 'Revoked certificates in /root/keys/revoked: 1' journalctl -u osmo-remsim-server
    osmo-remsim keys renew keys bank 1
    systemctl reload osmo-remsim-bankd
    soon prints "serial $(tail -n 1 keys/issued | cut -c-32)" journalctl -u osmo-remsim-bankd
    rm /etc/default/osmo-remsim-server
    systemctl stop osmo-remsim-server osmo-remsim-bankd
    [ -z "$(ls /run/osmo-remsim-copies)" ]
    fails pgrep service-files
    systemctl start osmo-remsim-server`,

  "follow root's files after a signal to the whole unit, and take a renewed one on SIGHUP": `
    echo 'SERVER_OPTS="--identity /root/keys/server.pem --revoked /root/keys/revoked"' >/etc/default/osmo-remsim-server
    systemctl restart osmo-remsim-server
    pid=$(pidof osmo-remsim-server)
    for signal in USR1 HUP; do systemctl kill --signal $signal osmo-remsim-server; done
    soon prints 'server.pem again' journalctl _PID=$pid
    osmo-remsim keys issue keys client 2; osmo-remsim keys revoke keys client 2
    soon prints 'Revoked certificates in /root/keys/revoked: 2' journalctl _PID=$pid
    osmo-remsim keys renew keys server; kill -HUP $pid
    soon prints "serial $(tail -n 1 keys/issued | cut -c-32)" journalctl _PID=$pid
    fails prints 'no longer kept' journalctl _PID=$pid`,

  "say so if nothing keeps their copies up to date": `
    pid=$(pidof osmo-remsim-server)
    kill -KILL $(pgrep -f '[s]ervice-files watch osmo-remsim-server')
    soon prints 'no longer kept up to date' journalctl -p err _PID=$pid
    prints 'Problem revokedFile at server: .*Restart the service' journalctl _PID=$pid`,

  "start with each way in which a set-up of 1.1.0 can name root's files": `
    own=/var/lib/osmo-remsim-server
    starts() {
      systemctl daemon-reload; systemctl restart osmo-remsim-server
      prints 'CN ?= ?server' sh -c 'openssl s_client -connect 127.0.0.1:9998 </dev/null'
      rm -f ${DROP_IN}/way.conf /etc/default/osmo-remsim-server
    }
    cp -a keys $own/keys; ln -s /root/keys/server.pem $own/link.pem; cp -p keys/server.pem $own
    for identity in keys/server.pem link.pem server.pem; do
      echo "SERVER_OPTS='--identity $own/$identity'" >/etc/default/osmo-remsim-server
      starts
    done
    printf '[Service]\\nEnvironment=ID=/root/keys/server.pem\\nExecStart=\\nExecStart=%s\\n' \\
      '/usr/bin/osmo-remsim-server --identity \${ID}' >${DROP_IN}/way.conf
    starts
    printf '#!/bin/sh\\nkeys=/root/keys\\nexec osmo-remsim-server --identity "$keys/server.pem"\\n' >/usr/local/bin/wrapper
    chmod 755 /usr/local/bin/wrapper
    printf '[Service]\\nExecStart=\\nExecStart=/usr/local/bin/wrapper\\n' >${DROP_IN}/way.conf
    starts
    cp -p keys/server.pem '/root/my key.pem'
    printf '[Service]\\nExecStart=\\nExecStart=/usr/bin/osmo-remsim-server --identity "/root/my key.pem"\\n' >${DROP_IN}/way.conf
    starts
    printf '[Service]\\nRuntimeDirectory=made\\nExecStartPre=+/bin/cp -p /root/keys/server.pem /run/made\\n' >${DROP_IN}/way.conf
    echo "SERVER_OPTS='--identity /run/made/server.pem'" >/etc/default/osmo-remsim-server
    starts
    useradd --system sim; mkdir /srv/sim
    printf '[Service]\\nUser=sim\\nGroup=sim\\n' >${DROP_IN}/way.conf
    echo "SERVER_OPTS='--identity /root/keys/server.pem --state-file /srv/sim/maps'" >/etc/default/osmo-remsim-server
    starts
    osmo-remsim map add 1:1 1:1
    systemctl daemon-reload; systemctl stop osmo-remsim-server
    rm -r $own/keys $own/*.pem`,

  "keep the maps of a set-up of 1.1.0 with a unit or a script of its own": `
    keeps() {
      echo "SERVER_OPTS='--state-file $1 --identity /root/keys/server.pem'" >/etc/default/osmo-remsim-server
      systemctl daemon-reload; systemctl restart osmo-remsim-server
      osmo-remsim map add 1:7 7:7; grep '"clientId":7' $1
    }
    mkdir /srv/copied /opt/remsim
    grep -v 'service-files\\|COPIES' /lib/systemd/system/osmo-remsim-server.service >/etc/systemd/system/osmo-remsim-server.service
    keeps /srv/copied/maps
    rm /etc/systemd/system/osmo-remsim-server.service
    printf '#!/bin/sh\\nexec osmo-remsim-server "$@"\\n' >/opt/remsim/start; chmod 755 /opt/remsim/start
    printf '[Service]\\nExecStart=\\nExecStart=/opt/remsim/start $SERVER_OPTS\\n' >${DROP_IN}/way.conf
    keeps /opt/remsim/maps
    rm ${DROP_IN}/way.conf
    systemctl stop osmo-remsim; find /var/lib/osmo-remsim -mindepth 1 -delete
    keeps /var/lib/osmo-remsim/maps
    systemctl start osmo-remsim
    osmo-remsim map add 1:6 7:6`,

  "hide the files beside a state file, whatever their names": `${AS}
    mkdir /srv/shared; cd /srv/shared
    for name in plain 'key~' 'keys (old)' schlüssel maps-key 'a"b\\c%n' "$(printf 'bad\\377')"; do
      install -m 600 /etc/passwd "$name"
    done
    echo SERVER_OPTS=--state-file=/srv/shared/maps >/etc/default/osmo-remsim-server
    systemctl daemon-reload; systemctl restart osmo-remsim-server
    osmo-remsim map add 1:7 7:7
    as osmo-remsim-server grep clientId $PWD/maps
    for name in [!b]*; do fails prints root: as osmo-remsim-server cat "$PWD/$name"; done
    rm /etc/default/osmo-remsim-server; systemctl daemon-reload; systemctl stop osmo-remsim-server`,

  "get no other file of root's by changing a path in their own directory": `${AS}
    own=/var/lib/osmo-remsim-server copies=/run/osmo-remsim-copies/osmo-remsim-server
    systemctl start osmo-remsim-server
    cp -a keys $own/keys
    echo "SERVER_OPTS='--identity $own/keys/server.pem'" >/etc/default/osmo-remsim-server
    systemctl restart osmo-remsim-server
    [ -n "$(ls $copies)" ]
    as osmo-remsim-server sh -c "cd $own; mv keys old; mkdir keys; ln -s /root/keys/authority.key keys/server.pem"
    soon sh -c "! ls $copies | grep ."
    fails systemctl restart osmo-remsim-server
    soon prints 'server.pem: Permission denied; the service has no copy' journalctl -u osmo-remsim-server
    rm -r $own/keys $own/old /etc/default/osmo-remsim-server
    systemctl restart osmo-remsim-server`,

  "read the files of Osmocom's bankd where a host has them": `
    mkdir -p /etc/osmocom
    echo '"2","0","Their Reader"' >/etc/osmocom/bankd_pcsc_slots.csv
    chmod 600 /etc/osmocom/bankd_pcsc_slots.csv
    echo 'BANKD_OPTS="-i 127.0.0.1 -b 2 -n 5"' >/etc/default/osmo-remsim-bankd
    systemctl restart osmo-remsim-bankd
    soon prints 'Their Reader' journalctl -u osmo-remsim-bankd
    soon prints B2 osmo-remsim peers
    fails prints '^/etc/(default|osmocom)' dpkg --listfiles osmo-remsim`,
};

Deno.test("the package's services", async (t) => {
  await using machine = await boot({ "ours.deb": await makeDeb() });
  for (const [name, script] of Object.entries(STEPS)) {
    await t.step(name, async () => void await machine.sh(script));
  }
});
