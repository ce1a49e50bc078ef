// Follows docs/deployment.md, command by command, with all three hosts on one machine.

import assert from "node:assert/strict";
import { VirtualBus } from "../../support/usb/virtual_board.ts";
import { until } from "../../support/wait.ts";
import { CHECKOUT, makeDeb, sh } from "../support.ts";
import { boot } from "./machine.ts";

const PAGE = Deno.readTextFileSync(`${CHECKOUT}/docs/deployment.md`);
/** The page links to this block for the keys. */
const [MAKE_KEYS] = Deno.readTextFileSync(`${CHECKOUT}/docs/security.md`).match(
  /(?<=```sh\n)[^`]*/,
);
const UNITS = "osmo-remsim osmo-remsim-server osmo-remsim-bankd";

/** Gives pcscd one reader. Its card is a software one in another bank, through our own driver. */
const ATTACH_READER = `
  systemd-run --service-type=notify osmo-remsim server -P 19998 --rest-port 19997 --bankd-port 19999
  systemd-run --service-type=notify osmo-remsim bankd -p 19998 -P 19999 --soft-sim
  osmo-remsim map -p 19997 add 1:0 9:0
  sed '/^# /d; s/^#//; s/0:0:.*/9:0:127.0.0.1:19998/' /etc/reader.conf.d/osmo-remsim-client >reader
  rm /etc/reader.conf.d/*
  mv reader /etc/reader.conf.d
  systemctl start pcscd.socket`;

/** Puts the rack's service, and what is run through sudo, on the virtual USB bus. */
const ATTACH_BOARD = `
  bus="LD_PRELOAD=/input/usb_shim.so USB_SHIM_DIR=/run/usb"
  mkdir /etc/systemd/system/osmo-remsim.service.d
  printf '[Service]\\nEnvironment=%s\\n' "$bus" >/etc/systemd/system/osmo-remsim.service.d/usb.conf
  systemctl daemon-reload
  printf '%s\\n' $bus >/etc/usb.env
  echo 'Defaults env_file=/etc/usb.env, !fqdn' >/etc/sudoers.d/usb`;

/** The page's blocks as shell commands. The TOML block is the edit that it asks for. */
function stepsOfPage(): string[] {
  return [...PAGE.matchAll(/^```(\w+)\n([^]*?)^```/gm)].map(([, language, text]) =>
    language === "sh"
      ? text
      : `{ cat <<'END'\n${text}END\nsed -n '/^.\\[slot/,$p' rack.toml; } >new; mv new rack.toml`
  );
}

Deno.test("the deployment that the manual describes", async (t) => {
  await using bus = new VirtualBus();
  const [{ modem }] = bus.plug({ path: "2-1.1" }).slots;
  await sh("chmod -R a+rwX .", bus.env.USB_SHIM_DIR);
  await using machine = await boot(
    { "ours.deb": await makeDeb(), "usb_shim.so": bus.env.LD_PRELOAD },
    [`--bind=${bus.env.USB_SHIM_DIR}:/run/usb`],
  );
  await machine.sh(`ip address add 10.2.3.4/32 dev lo; dpkg --install /input/ours.deb
    ${ATTACH_READER}
    ${ATTACH_BOARD}`);
  for (const commands of [MAKE_KEYS, ...stepsOfPage()]) await machine.sh(commands);

  const assertServed = async () => {
    await machine.sh("soon prints ACTIVE osmo-remsim map list");
    await machine.sh(`soon prints '"atr": *"3b87' osmo-remsim status --json`);
    const readIccid = () => modem.ready().then(() => modem.exchange("00b082000a")).catch(() => "");
    await until("the ICCID", async () => await readIccid() === "980001010000000010f99000");
  };
  const pids = () => machine.sh(`systemctl show --property MainPID ${UNITS}`);

  await t.step("gives the modem its card", assertServed);

  await t.step("is reloaded without a restart, and refuses bad files", async () => {
    const before = await pids();
    await machine.sh(`
      systemctl reload ${UNITS}
      soon prints 'Reloaded: 1 slot.s. unchanged' journalctl -u osmo-remsim
      soon prints 'server.pem again' journalctl -u osmo-remsim-server
      soon prints 'bank-1.pem again' journalctl -u osmo-remsim-bankd
      cd /etc/osmo-remsim
      echo '1,x,"(' | tee -a osmo-remsim.toml bankd_pcsc_slots.csv
      fails systemctl reload osmo-remsim
      fails systemctl reload osmo-remsim-bankd
      sed -i '$d' osmo-remsim.toml bankd_pcsc_slots.csv`);
    assert.equal(await pids(), before);
    await assertServed();
  });

  await t.step("keeps its map through a reinstall", async () => {
    const before = await pids();
    await machine.sh("dpkg --install /input/ours.deb");
    assert.notEqual(await pids(), before);
    await assertServed();
  });

  await t.step("starts with a read-only /var", async () => {
    await machine.sh(`
      systemctl stop ${UNITS} pcscd.service
      mount --bind /var /var; mount -o remount,bind,ro /var
      systemctl start ${UNITS}`);
    await assertServed();
    await machine.sh(`systemctl stop ${UNITS}; umount -l /var; systemctl start ${UNITS}`);
  });

  await t.step("shuts a revoked rack out", async () => {
    await machine.sh(`
      soon prints C23:0 osmo-remsim peers
      osmo-remsim keys revoke keys client 23
      install -m 644 keys/revoked /etc/osmo-remsim/
      soon fails prints C23:0 osmo-remsim peers
      soon prints revoked journalctl -u osmo-remsim`);
  });
});
