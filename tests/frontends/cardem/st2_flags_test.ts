import assert from "node:assert/strict";
import { CARD_ATR } from "../../support/peers.ts";
import { run, tempDir } from "../../support/program.ts";
import { st2Rig } from "../../support/usb/st2_rig.ts";
import type { BoardOptions } from "../../support/usb/virtual_board.ts";
import { until } from "../../support/wait.ts";

const CLIENT = "osmo-remsim-client-st2";

Deno.test("each USB flag picks its board among others", async () => {
  await using rig = st2Rig();
  const pick = (options: BoardOptions, flags: (address: number) => string, slot = 0) => {
    const board = rig.bus.plug(options);
    return { board, flags: flags(board.address).split(" "), slot };
  };
  const picks = [
    pick({ product: "ngff" }, () => "-V 1d50 -P 0x616E"),
    pick({ ids: [0x1234, 0xabcd] }, () => "--usb-vendor=0x1234 --usb-product abcd"),
    pick({ product: "qmod", path: "3-1.4" }, () => "-H 3-1.4 -I1", 1),
    pick({}, (address) => `-A ${address}`),
    pick({ path: "4-1", config: 2, altsettings: 2 }, () => "-H4-1 -C 1 -S 1"),
  ];
  await Promise.all(picks.map(async ({ board, flags, slot }, at) => {
    rig.start(...flags, "-n", at);
    await board.slots[slot].modem.ready(CARD_ATR);
  }));
  assert.deepEqual(picks.flatMap(({ board }) => board.device.changes), [
    "SET_CONFIGURATION 1",
    "SET_INTERFACE 0 1",
  ]);
  assert.deepEqual([rig.firmware.received, picks[2].board.slots[0].firmware.received], [[], []]);
});

for (const [level, polarity] of [[0, "02"], [1, "03"]] as const) {
  Deno.test(`-Z ${level} sets the level of the presence pin`, async () => {
    await using rig = st2Rig();
    rig.firmware.presenceHigh = !level;
    await rig.ready("-Z", level);
    assert.equal(rig.firmware.received[0], `0108000000000e000100000000${polarity}`);
    assert.equal(rig.firmware.presenceHigh, level === 1);
  });
}

for (const [flags, bankAtr] of [[["-r"], CARD_ATR], [[], undefined]] as const) {
  const when = bankAtr ? "with -r" : "when the bank sends none";
  Deno.test(`the modem gets the ATR of -a ${when}`, async () => {
    await using rig = st2Rig();
    rig.bank.atr = bankAtr;
    rig.start("-a", "3b021450", ...flags);
    await rig.modem.ready();
    assert.equal(await rig.modem.exchange("80f2000c00"), "9000");
    assert.deepEqual(rig.modem.atrs, ["3b021450"]);
  });
}

Deno.test("--card-sends adds to the table, and the log suggests it", async () => {
  await using rig = st2Rig();
  const client = await rig.ready("--card-sends", "80:50", "--card-sends=80:52");
  rig.bank.card = () => "aabb9000";
  assert.equal(await rig.modem.exchange("8050000002"), "aabb9000");
  assert.equal(await rig.modem.exchange("8052000002"), "aabb9000");
  await rig.modem.begin("8054000002", "before data");
  rig.modem.reset();
  await client.waitFor(/--card-sends 80:54/);
  assert.deepEqual(rig.bank.commands, ["8050000002", "8052000002"]);
});

Deno.test("scripts learn the board's path, its interface and the modem's lines", async () => {
  using directory = tempDir();
  await using rig = st2Rig({ product: "qmod", path: "3-1.4" });
  const log = `${directory.path}/log`;
  const lines = "$REMSIM_SIM_VCC$REMSIM_SIM_CLK$REMSIM_SIM_RST";
  const script = `echo $1 $REMSIM_USB_PATH $REMSIM_USB_INTERFACE ${lines} $LD_PRELOAD >>${log}`;
  await Deno.writeTextFile(`${directory.path}/script`, script);
  await Deno.writeTextFile(log, "");
  const client = rig.start("-I", 1, "-e", `sh ${directory.path}/script`);
  const logged = () => Deno.readTextFileSync(log).trimEnd().split("\n");
  await until("the modem's start", () => logged().includes("event-modem-status 3-1.4 1 110"));
  client.kill();
  assert.equal(await client.exit(), 0);
  for (const line of logged()) assert.match(line, /^[a-z-]+ 3-1\.4 1 [01]{3}$/);
  assert.ok(logged().includes("event-modem-status 3-1.4 1 111"));
  const requests = logged().flatMap((line) => line.match(/(?<=^request-)\S+/) ?? []);
  assert.deepEqual(requests, [
    ...["sim-remote", "card-insert", "modem-reset"],
    ...["card-remove", "sim-local", "modem-reset"],
  ]);
});

Deno.test("a board that cannot be used exits 1 and says what to do", async () => {
  await using rig = st2Rig({ product: "qmod" });
  rig.usb.owner = "another program";
  rig.bus.plug({ path: "3-1", permitted: false });
  rig.bus.plug({ path: "3-2", mode: "sniffer" });
  rig.bus.plug({ path: "3-3", mode: "dfu" });
  const several = /Several boards[^]*-H 2-1\.1 -I 0[^]*-H 2-1\.1 -I 1[^]*-H 3-1 -I 0/;
  const cases: [string[], RegExp][] = [
    [[], several],
    [["-k"], several],
    [["-H", "9-9"], /No card-emulation board found that matches -H 9-9\.[^]*-H 2-1\.1 -I 1/],
    [["-H", "2-1.1"], /in use/],
    [["-H", "3-1"], /no permission.*60-osmo-remsim\.rules/],
    [["-H", "3-2"], /3-2.*sniffer/],
    [["-H", "3-3"], /3-3.*DFU mode/],
  ];
  for (const [flags, message] of cases) {
    const client = rig.start(...flags);
    assert.equal(await client.exit(), 1);
    assert.match(client.stderr, message);
    assert.doesNotMatch(client.stderr, /\n\s+at /);
  }
  assert.equal(rig.server.connections.length, 0);
});

Deno.test("only USB commands need libusb, and they name its package", async () => {
  using directory = tempDir();
  await Deno.writeTextFile(`${directory.path}/libusb-1.0.so.0`, "");
  const env = { LD_LIBRARY_PATH: directory.path };
  for (const args of [["client-st2", "-k"], ["list"]]) {
    const { code, stderr } = await run("osmo-remsim", args, { env });
    assert.equal(code, 1);
    assert.match(stderr, /install the package libusb-1\.0-0/);
  }
  assert.equal((await run(CLIENT, ["--help"], { env })).code, 0);
});

Deno.test("a bad USB flag exits 2 and quotes its value", async () => {
  await using rig = st2Rig();
  const bad = { V: "xyz", P: "12345", C: "0", I: "one", S: "256", A: "1.5", H: "2/1", Z: "2" };
  for (const [flag, value] of Object.entries(bad)) {
    const client = rig.start(`-${flag}`, value);
    assert.equal(await client.exit(), 2);
    assert.ok(client.stderr.includes(`"${value}" for -${flag}`), client.stderr);
  }
});
