import assert from "node:assert/strict";
import { parseOpen } from "../../../src/frontends/ifd/device.ts";
import { KIND } from "../../../src/frontends/ifd/wire.ts";
import { cardLatencies } from "../../support/card_latency.ts";
import { CARD_ATR, ScriptedServer } from "../../support/peers.ts";
import { dist, run } from "../../support/program.ts";
import { until } from "../../support/wait.ts";
import { built, DRIVER, entry, READER, Rig } from "./rig.ts";

const spaced = (hex) => hex.toUpperCase().match(/../g).join(" ");
const OFF = "lines reset=1 vcc=0 clk=0";
const ON = "lines reset=0 vcc=1 clk=1";
const RESET = "lines reset=1 vcc=1 clk=1";

Deno.test("pcsc_scan follows the slot map, and sees each swap as a removal", async () => {
  await using rig = new Rig();
  const { server, bank } = rig;
  server.bank = undefined;
  const scan = await rig.start();
  await scan.removed();
  assert.match(scan.stdout, new RegExp(`Reader 0: ${READER}`));

  const control = await server.connection();
  bank.atr = undefined;
  server.map(control, bank);
  bank.sendAtr(await bank.connection(), CARD_ATR);
  await scan.inserted();
  assert.deepEqual(scan.stdout.match(/ATR: .*/g), [`ATR: ${spaced(CARD_ATR)}`]);

  bank.sendAtr(await bank.connection(), "3b021450");
  await scan.waitFor(/ATR: 3B 02 14 50/, "stdout");
  server.unmap(control);
  await scan.removed();
  await rig.logged(/(Card inserted into[^]*Card Removed From[^]*){2}/);
});

Deno.test("applications reach the card as T=0 wants it, and no PIN reaches the log", async () => {
  await using rig = new Rig();
  const { bank } = rig;
  const long = "a5".repeat(256) + "9000";
  bank.card = (command) => command.startsWith("00b0") ? long : "9000";
  const scan = await rig.start(undefined, { OSMO_REMSIM_IFD_OPTIONS: " -d DMAIN,1:DRSPRO,1  -L" });
  await scan.inserted();
  assert.equal(bank.log[0], ON);

  const write = "00d60000ff" + "5a".repeat(255);
  const verify = "002000010831333537ffffffff";
  const lines = ["00700000", "00a40004023f0000", "00b0000000", write + "00", verify];
  const { stdout } = await rig.scriptor(lines.map(spaced).join("\n") + "\nreset\n");
  assert.deepEqual(bank.commands, ["0070000000", "00a40004023f00", "00b0000000", write, verify]);
  assert.ok(stdout.replace(/\s/g, "").includes(`<${long.toUpperCase()}`), stdout);
  await until("a warm reset", () => bank.log.join().includes([verify, RESET, ON].join()));

  bank.log = [];
  assert.equal((await rig.pcsc([0], "reset\n00f2000000\n")).code, 0);
  assert.ok(bank.log.join().includes([OFF, ON, "00f2000000"].join()), bank.log.join());

  const opensc = rig.app("opensc-tool", ["-r", 0, "-c", "default", "-a", "-s", "00a4000c022fe2"]);
  assert.equal(await opensc.exit(), 0, opensc.stderr);
  assert.match(opensc.stdout, new RegExp(`${CARD_ATR.match(/../g).join(":")}[^]*SW1=0x90`));
  assert.equal(bank.commands.at(-1), "00a4000c022fe2");

  bank.log = [];
  for (const bad of ["00b00000000100", "00d60000000100" + "00".repeat(256), verify.slice(0, -2)]) {
    const { stdout, stderr } = await rig.scriptor(spaced(bad) + "\n");
    assert.match(stdout + stderr, /Transaction failed/);
  }
  assert.deepEqual(bank.commands, []);
  await rig.logged(/its Lc is 8, but 7 bytes follow/);
  assert.match(rig.log, /DMAIN DEBUG .*VERIFY/);
  assert.doesNotMatch(rig.log, /31 ?33 ?35 ?37/);
});

Deno.test("16 readers work at once, and a slow card holds up no other", async () => {
  await using rig = new Rig();
  const { bank, server } = rig;
  const slots = [...Array(16).keys()];
  const name = (slot) => `osmo-remsim-client 0${slot.toString(16).toUpperCase()} 00`;
  bank.card = (_, { clientSlot: { slotNr } }) =>
    slotNr === 0 ? undefined : Uint8Array.of(slotNr, 0x90, 0).toHex();
  const conf = slots.map((slot) => entry(`7:${slot}:127.0.0.1:${server.port}`, rig.libpath));
  // pcsc_scan cannot watch this many: it needs one place for itself.
  await rig.prepare(conf.join("")).start();
  await rig.logged(/(?:Card ATR[^]*?){16}/);

  const slow = rig.scriptor("00 b0 00 00 01\n");
  await bank.expectCommands(1);
  await Promise.all(
    slots.slice(1).map(async (slot) => {
      const { stdout } = await rig.scriptor("00 b0 00 00 01\n", name(slot));
      assert.match(stdout, new RegExp(`< 0${slot.toString(16)} 90 00`, "i"));
    }),
  );
  bank.answer(bank.connections.find(({ clientSlot }) => clientSlot.slotNr === 0), "ee9000");
  assert.match((await slow).stdout, /< EE 90 00/);
});

Deno.test("the driver serves 256 readers, and announces as many as pcscd can be told", async () => {
  // pcscd before 2.5 stops at 16, so many_readers.c takes its place.
  await using rig = new Rig();
  const script = `exec ${built("many_readers")} ${rig.libpath}`;
  rig.prepare("", rig.wrapPcscd(script));
  using _helper = rig.scriptedHelper(({ kind, tag }, send, open) => {
    const insert = { kind: KIND.insert, payload: Uint8Array.of(0x3b, 0) };
    if (kind === KIND.open) return send({ kind: KIND.ready, number: 60 }, insert);
    const { slotNr } = parseOpen(open).clientSlot;
    send({ kind: KIND.done, tag, payload: Uint8Array.of(slotNr, 0x90, 0) });
  });
  await assert.rejects(rig.pcscd.start(), /pcscd ended/);
  const { code, stdout, stderr } = rig.pcscd.program;
  assert.match(stderr, /^osmo-remsim: Cannot add reader 0x1000000: at most 256 are possible.*\n$/);
  assert.deepEqual(stdout.trim().split("\n").map(Number), [255, ...Array(256).keys()]);
  assert.equal(code, 0);
});

Deno.test("DEVICENAME takes defaults, quotes and IPv6, and a bad one fails only its reader", async () => {
  await using rig = new Rig();
  using v6 = new ScriptedServer("::1");
  const { port } = rig.server;
  const real = [`:5::${port}`, `'1023:007:localhost:${port}:'`, `"3:4:[::1]:${v6.port}"`];
  const bad = {
    "1024:0": "client id must be a number in 0-1023",
    "x:0": "client id must be",
    "0:-1": "client slot must be",
    "0:0:a@b": "server must be",
    '"0:0:[::1"': "server must be",
    "0:0:::1:9998": "needs brackets",
    "0:0:host:0": "port must be",
    "0:0:host:65536": "port must be",
    "4294967296:0": "client id must be",
  };
  const devices = [...Object.keys(bad), ...real];
  await rig.start(devices.map((device, i) => entry(device, rig.libpath, `r${i}`)).join(""));
  assert.deepEqual((await v6.connection()).clientSlot, { clientId: 3, slotNr: 4 });
  const connections = [await rig.server.connection(1), await rig.server.connection(2)];
  const slots = connections.map(({ clientSlot }) => `${clientSlot.clientId}:${clientSlot.slotNr}`);
  assert.deepEqual(slots.sort(), ["0:5", "1023:7"]);
  for (const [device, problem] of Object.entries(bad)) {
    assert.match(rig.log, new RegExp(`DEVICENAME ${RegExp.escape(device)}: .*${problem}`));
  }
  assert.deepEqual((await rig.pcsc()).stdout.match(/r\d+/g), ["r9", "r10", "r11"]);
});

Deno.test("the driver in dist/ works in place, links libc alone and exports only its API", async () => {
  const times = await cardLatencies(dist(DRIVER), 2);
  assert.equal(times.length, 2);
  const { stdout } = await run("/usr/bin/readelf", ["-dW", "--dyn-syms", dist(DRIVER)]);
  const needed = stdout.match(/(?<=NEEDED.*\[).*(?=\])/g).filter((name) => !/^ld-linux/.test(name));
  assert.deepEqual(needed, ["libc.so.6"]);
  const exported = stdout.match(/(?<=GLOBAL +DEFAULT +\d+ )\w+/g);
  assert.ok(exported.length === 10 && exported.every((name) => name.startsWith("IFDH")), stdout);
});
