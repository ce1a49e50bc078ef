import assert from "node:assert/strict";
import { Sent, st2Rig } from "../../support/usb/st2_rig.ts";
import type { Phase } from "../../support/usb/virtual_modem.ts";
import { until } from "../../support/wait.ts";

const WRITE = "00d6000004a1a2a3a4";
const READ = "00b0000002";
const NEXT = "00b2010401";
const UP = "lines reset=0 vcc=1 clk=1";

/** A bank that holds back its answer to all but NEXT, until NEXT comes or it is told to. */
async function slowRig() {
  const rig = st2Rig();
  await rig.ready();
  const { bank } = rig;
  await until("the modem's start", () => bank.log.at(-1) === UP);
  const link = await bank.connection();
  let owed = 0;
  const answerLate = () => {
    for (; owed > 0; owed--) bank.answer(link, "dead9000");
  };
  bank.card = (command) => {
    if (command !== NEXT) return void owed++;
    // Like any card, it answers in order.
    answerLate();
    return "779000";
  };
  const seen = (from: number, line: RegExp) =>
    until(`the bank to see ${line}`, () => bank.log.slice(from).some((each) => line.test(each)));
  return { ...rig, seen, answerLate };
}

/** A command, where it is cut short, and whether the card has it by then. */
const CUTS: [string, Phase, boolean][] = [
  [WRITE, "in header", false],
  [WRITE, "after header", false],
  [WRITE, "before data", false],
  [WRITE, "in data", false],
  [WRITE, "after data", true],
  [READ, "after header", true],
];

for (const kind of ["warm", "cold"] as const) {
  Deno.test(`after a ${kind} reset in any phase, the next command gets its own answer`, async (t) => {
    await using rig = await slowRig();
    const { modem, bank } = rig;
    for (const [command, phase, forwarded] of CUTS) {
      for (const answerFirst of forwarded ? [true, false] : [false]) {
        const when = answerFirst ? ", answered during the reset" : "";
        await t.step(`${command} ${phase}${when}`, async () => {
          const from = bank.log.length;
          await modem.begin(command, phase);
          if (forwarded) await rig.seen(from, new RegExp(command));
          if (kind === "warm") modem.holdReset();
          else modem.powerOff();
          // A real reset and its ATR outlast whatever is on its way to the board.
          await rig.seen(from, /reset=1/);
          if (answerFirst) rig.answerLate();
          modem.powerOn();
          const response = modem.exchange(NEXT);
          await rig.seen(from, new RegExp(UP));
          rig.answerLate();
          assert.equal(await response, "779000");
          const log = bank.log.slice(from);
          assert.deepEqual(log.filter((each) => !each.startsWith("lines")), [
            ...forwarded ? [command] : [],
            NEXT,
          ]);
          assert.deepEqual(log.slice(-2), [UP, NEXT]);
        });
      }
    }
  });
}

Deno.test("a command that overtakes the status of its reset gets its own answer", async () => {
  await using rig = await slowRig();
  const { modem, firmware, bank } = rig;
  const from = bank.log.length;
  await modem.begin(READ, "after header");
  await bank.expectCommands(1);
  firmware.interruptIn.hold();
  modem.reset();
  const sent = firmware.received.length;
  const response = modem.exchange(NEXT);
  await until("the client to react", () => firmware.received.length > sent);
  rig.answerLate();
  firmware.interruptIn.release();
  assert.equal(await response, "779000");
  assert.deepEqual(bank.log.slice(from), [READ, "lines reset=1 vcc=1 clk=1", UP, NEXT]);
});

Deno.test("one that seems to be cut short by it is not repeated, and the modem is reset", async () => {
  await using rig = await slowRig();
  const { modem, firmware, bank } = rig;
  firmware.interruptIn.hold();
  modem.reset();
  firmware.bulkIn.hold();
  await modem.begin(READ, "after header");
  const sent = firmware.received.length;
  firmware.bulkIn.release();
  await until("the header to be taken", () => firmware.bulkIn.empty);
  firmware.interruptIn.release();
  await until("the modem's reset", () => modem.resetPulses.length === 3);
  assert.deepEqual(firmware.received.slice(sent), [...Sent.REMOVAL, ...Sent.INSERTION]);
  await modem.ready();
  assert.equal(await modem.exchange(NEXT), "779000");
  assert.deepEqual(bank.commands, [READ, NEXT]);
});

Deno.test("a header that the status of a reset overtakes never reaches the card", async () => {
  await using rig = await slowRig();
  const { modem, firmware, bank } = rig;
  const from = bank.log.length;
  firmware.bulkIn.hold();
  await modem.begin(READ, "after header");
  modem.holdReset();
  await rig.seen(from, /reset=1/);
  firmware.bulkIn.release();
  await until("the header to be taken", () => firmware.bulkIn.empty);
  modem.powerOn();
  assert.equal(await modem.exchange(NEXT), "779000");
  assert.deepEqual(bank.commands, [NEXT]);
});

Deno.test("a reset discards a response that was held for GET RESPONSE", async () => {
  await using rig = await slowRig();
  const { modem, bank } = rig;
  bank.card = (command) => command === WRITE ? "aabb9000" : "6985";
  assert.equal(await modem.exchange(WRITE), "6102");
  // Right behind an answer, a reset of no length cannot be told from one that the answer crossed.
  const from = bank.log.length;
  modem.holdReset();
  await rig.seen(from, /reset=1/);
  modem.powerOn();
  assert.equal(await modem.exchange("00c0000002"), "6985");
});

Deno.test("a modem may release RST before it gives power", async () => {
  await using rig = await slowRig();
  const { modem, bank } = rig;
  const from = bank.log.length;
  modem.powerOff();
  await rig.seen(from, /reset=1 vcc=0/);
  modem.powerOn({ resetFirst: true });
  assert.equal(await modem.exchange(NEXT), "779000");
  assert.ok(bank.log.slice(from).includes("lines reset=0 vcc=0 clk=0"));
  assert.deepEqual(bank.log.slice(-2), [UP, NEXT]);
});
