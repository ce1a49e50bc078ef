// The built client on each version of the firmware, and what it says about boards.
import assert from "node:assert/strict";
import { CARD_ATR } from "../../support/peers.ts";
import { run, tempDir } from "../../support/program.ts";
import { pattern, st2Rig } from "../../support/usb/st2_rig.ts";
import { sleep, until } from "../../support/wait.ts";

const SELECT = "00a40004023f00";
const count = (text: string, pattern: RegExp) => text.match(new RegExp(pattern, "g"))?.length ?? 0;

for (const firmware of ["0.7", "0.8", "0.9", "master"] as const) {
  Deno.test(`at its real pace, ${firmware} carries two resets, a PPS and a slow answer`, async () => {
    await using rig = st2Rig({ firmware, paced: true });
    const { modem, bank } = rig;
    await rig.ready();
    assert.equal(await modem.exchange("80f2000c00"), "9000");
    bank.card = (_, link) => void sleep(60).then(() => bank.answer(link, "612f"));
    for (const kind of ["cold", "warm"] as const) {
      modem.reset(kind);
      await modem.ready();
    }
    assert.equal(await modem.negotiate(0x96), "ff109679");
    assert.equal(await modem.exchange(SELECT), "612f");
    assert.deepEqual(bank.commands, ["80f2000c00", SELECT]);
    const between = bank.log.slice(bank.log.indexOf("80f2000c00"), bank.log.indexOf(SELECT));
    assert.match(between.join(), /reset=1/);
  });
}

Deno.test("a modem that is powered already reads only the card's ATR", async () => {
  await using rig = st2Rig({ resetLine: false });
  rig.modem.powerOn();
  await rig.ready();
  assert.deepEqual(rig.modem.atrs, [CARD_ATR]);
});

Deno.test("a bank that waits for the lines gets them, and the modem is reset once", async () => {
  await using rig = st2Rig();
  rig.bank.atr = undefined;
  rig.start();
  const link = await rig.bank.connection();
  await link.expect("clientSlotStatusInd");
  rig.bank.sendAtr(link, CARD_ATR);
  await rig.modem.ready();
  assert.deepEqual([rig.modem.atrs, rig.modem.resetPulses.length], [[CARD_ATR], 1]);
});

Deno.test("the retry after 6Cxx gets its data, also behind another channel's command", async () => {
  await using rig = st2Rig();
  await rig.ready();
  const steps = { "81cadf2000": "6c0b", "80f2000c00": "9000", "81cadf200b": `${pattern(11)}9000` };
  rig.bank.card = (command) => steps[command];
  for (const command in steps) assert.equal(await rig.modem.exchange(command), steps[command]);
});

Deno.test("a modem that waits for data which we expect of it is reset, and then served", () =>
  Promise.all([["qmod", /resetting the modem/], ["simtrace2", /this board cannot reset it/]].map(
    async ([product, said]) => {
      await using rig = st2Rig({ product, resetLine: product === "qmod" });
      rig.modem.powerOn();
      const client = await rig.ready();
      await until("the modem's start", () => rig.modem.atrs.length > +(product === "qmod"));
      await rig.modem.begin("8055000004", "before data");
      const pulses = rig.modem.resetPulses.length;
      await client.waitFor(said);
      assert.equal(count(client.stderr, /has no reset line/), product === "qmod" ? 0 : 1);
      if (product === "qmod") await until("the reset", () => rig.modem.resetPulses.length > pulses);
      assert.deepEqual(rig.bank.commands, []);
      if (product !== "qmod") return;
      await until("the restart", () => rig.modem.resetPulses.length === pulses + 2);
      await rig.modem.ready();
      rig.bank.card = () => "010203049000";
      assert.equal(await rig.modem.exchange("8055000004"), "010203049000");
      assert.equal(count(client.stderr, /Learnt that the command 80:55/), 1);
    },
  )).then(() => {}));

Deno.test("a sysmoQMOD on 0.7 does not run out of buffers as its card comes and goes", async () => {
  await using rig = st2Rig({ product: "qmod", firmware: "0.7" });
  await rig.ready();
  for (const atr of ["3b0101", "3b0102", "3b0103", "3b0104"]) {
    assert.equal(await rig.modem.exchange("80f2000c00"), "9000");
    rig.bank.sendAtr(await rig.bank.connection(), atr);
    await rig.modem.ready(atr);
  }
});

Deno.test("the firmware's version is in the status, and its faults once in the log", async () => {
  await using rig = st2Rig({ firmware: "0.8" });
  using directory = tempDir();
  const socket = ["--status-socket", `${directory.path}/socket`];
  const client = await rig.ready(...socket);
  await client.waitFor(/Firmware 0\.8\.0 has known faults: .*NULL/);
  const { stdout } = await run("osmo-remsim", ["status", "--json", ...socket]);
  assert.equal(JSON.parse(stdout).slots[0].usb.firmware, "0.8.0");
  rig.bank.sendAtr(await rig.bank.connection(), "3b0101");
  await rig.modem.ready("3b0101");
  assert.equal(count(client.stderr, /Firmware 0/), 1);
  assert.doesNotMatch(client.stderr, /atr-compat/);
});

Deno.test("a board that does not tell its version is served all the same", async () => {
  await using rig = st2Rig();
  rig.board.device.deaf = true;
  const client = await rig.ready();
  assert.equal(await rig.modem.exchange(SELECT), "9000");
  await client.waitFor(/Firmware version unknown/);
});

Deno.test("an ATR or a PPS that the board cannot honour is named, with --atr-compat", async () => {
  await using rig = st2Rig();
  rig.bank.atr = "3bd0960090103f0700fe";
  const client = rig.start();
  await client.waitFor(/3bd0960090103f0700fe: .*specific mode.*--atr-compat/);
  await rig.modem.ready();
  await rig.modem.negotiate(0x18);
  await client.waitFor(/PPS: .*D = 12.*--atr-compat/);
});

Deno.test("noBoard says whether a board is missing, forbidden, busy or has the wrong firmware", async () => {
  await using rig = st2Rig({ mode: "sniffer" });
  const client = rig.start("-k"), { bus } = rig;
  await client.waitFor(/Problem noBoard at .*wrong firmware: it runs the sniffer/);
  using directory = tempDir();
  const socket = ["--status-socket", `${directory.path}/socket`];
  client.kill();
  await client.exit();
  await rig.board.unplug();
  await rig.start("-k", ...socket).waitFor(/Problem noBoard at .*none is attached/);
  const problems = async () =>
    JSON.stringify(
      JSON.parse((await run("osmo-remsim", ["status", "--json", ...socket])).stdout)
        .slots[0].problems,
    );
  const board = bus.plug({ permitted: false }), { usb } = board.slots[0];
  await until("noBoard to name the permission", async () => /no permission/.test(await problems()));
  usb.owner = "another program";
  board.permitted = true;
  await until("noBoard to name the other user", async () => /busy/.test(await problems()));
  usb.owner = undefined;
  await until("noBoard to go", async () => await problems() === "[]");
});
