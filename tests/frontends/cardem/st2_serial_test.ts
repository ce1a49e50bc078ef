// Picking a board by its serial number, and racks whose boards are missing.
import assert from "node:assert/strict";
import { CARD_ATR } from "../../support/peers.ts";
import { Program, tempDir } from "../../support/program.ts";
import { st2Rig } from "../../support/usb/st2_rig.ts";

Deno.test("--usb-serial finds its board in any case, on any port, and beside a hung one", async () => {
  await using rig = st2Rig({ serial: "aa01" });
  rig.bus.plug({ serial: "cc03" }).device.deaf = true;
  const board = rig.bus.plug({ path: "3-1", serial: "bb02" });
  rig.start("-k", "--usb-serial", "BB02");
  await board.slots[0].modem.ready(CARD_ATR);
  await board.unplug();
  const other = rig.bus.plug({ path: "3-1", serial: "dd04" });
  await rig.bus.plug({ path: "3-2", serial: "bb02" }).slots[0].modem.ready(CARD_ATR);
  assert.deepEqual([rig.firmware.received, other.slots[0].firmware.received], [[], []]);
});

Deno.test("a serial number that no board has lists those that they do have", async () => {
  await using rig = st2Rig({ serial: "aa01" });
  rig.bus.plug({ permitted: false });
  const client = rig.start("--usb-serial", "bb02");
  assert.equal(await client.exit(), 1);
  assert.match(client.stderr, /matches --usb-serial bb02.*serial aa01.*unknown \(no permission/s);
  assert.equal(await rig.start("--usb-serial", " ").exit(), 2);
});

Deno.test("with 1,000 boards missing, each slot says so and the others are listed once", async () => {
  await using rig = st2Rig({ serial: "aa01" });
  for (let more = 0; more < 8; more++) rig.bus.plug({ product: "qmod" });
  using directory = tempDir();
  const missing = Array.from(
    { length: 1000 },
    (_, n) => `[[slot]]\nclient-slot = ${n + 1}\nusb-path = "9-${1 + (n >> 5)}.${1 + n % 32}"\n`,
  );
  const file = `${directory.path}/rack.toml`;
  Deno.writeTextFileSync(
    file,
    `server-port = ${rig.server.port}\nstatus-socket = "${directory.path}/socket"\n` +
      `debug = "DST2,3"\n[[slot]]\nclient-slot = 0\nusb-serial = "aa01"\n${missing.join("")}`,
  );
  await using rack = new Program("osmo-remsim", ["run", file], { env: rig.bus.env });
  await rack.waitFor(/Waiting for the board/, "stderr", 1000);
  await rig.modem.ready(CARD_ATR);
  const count = (pattern) => rack.stderr.split("\n").filter((line) => pattern.test(line)).length;
  assert.deepEqual([/No card-emulation board/, /Attached are/, /dropped/].map(count), [1000, 1, 0]);
});
