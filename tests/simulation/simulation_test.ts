// The real USB client, from its port to its links, between a firmware model and a hostile bank, in
// simulated time. SEED=N runs one seed alone.

import assert from "node:assert/strict";
import { ModemFrontend } from "../../src/frontends/cardem/frontend.ts";
import { ProblemSet } from "../../src/problems/problem_set.ts";
import { recordingLog } from "../support/logs.ts";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { Bank, CLIENT, COMMAND_TIMEOUT_MS, SERVER } from "./bank.ts";
import { Modem } from "./modem.ts";
import { simulatedBoard } from "./usb.ts";
import { forEachSeed, type World } from "./world.ts";

const SET_ATR = 2;
const RUNS = 3000;
const HOSTILE_MS = 6000;
const RECOVERY_MS = 45_000;
/** A wrong answer and its line in the log are no further apart than this. */
const NOTICE_MS = 2000;

/**
 * The client's promise: every wrong answer is logged and counted, and a card session has at most one.
 * More may follow only the doubt that no client can decide, on 0.8.
 */
function checkPromise(modem: Modem, errors: { at: number; text: string }[]) {
  const { version } = modem.firmware;
  modem.wrong.forEach(({ at, resets, text }, index) => {
    const first = modem.wrong.find((each) => each.resets === resets)!;
    const near = errors.filter((error) => Math.abs(error.at - first.at) < NOTICE_MS);
    assert.ok(near.length > 0, `on ${version} at ${at}, ${text}, and nothing was logged`);
    const isUndecidable = version === "0.8" && near.some(({ text }) => /^Cannot tell/.test(text));
    const isSecond = modem.wrong[index - 1]?.resets === resets;
    assert.ok(!isSecond || isUndecidable, `on ${version} at ${at}, ${text}: a second wrong answer`);
  });
}

async function simulate(world: World) {
  const version = world.pick(["0.7", "0.8", "0.8", "0.9", "master"]);
  const firmware = new FirmwareSlot(version, world.clock);
  firmware.hasResetLine = world.random() < 0.5;
  firmware.onStray = () => {};
  const modem = new Modem(world, firmware), bank = new Bank(world);
  const board = simulatedBoard(world, firmware, {
    // The last byte of an ATR is the number of its card.
    onSend: (sent) => sent[0] === 1 && sent[1] === SET_ATR && modem.cards.push(sent.at(-1)),
  });
  const problems = new ProblemSet(world.clock, recordingLog());
  const frontend = new ModemFrontend(board, { filter: {}, cardSends: [] }, {
    server: SERVER,
    clientSlot: CLIENT,
    commandTimeoutMs: COMMAND_TIMEOUT_MS,
    readAhead: world.random() < 0.5,
    rideOutMs: world.pick([0, 0, 0, 30_000]),
    transport: bank.network,
    clock: world.clock,
    problems,
  }, "none");
  const errors = [], { slot } = frontend, countError = slot.countError.bind(slot);
  slot.countError = (text) => (errors.push({ at: world.now, text }), countError(text));
  frontend.start();
  bank.map(0);
  world.after(5, () => modem.line.reset("cold", 10));

  const remap = () => bank.map(world.pick([0, 1, undefined]));
  for (let count = world.random(10); count > 1; count--) {
    world.at(world.random(HOSTILE_MS), world.pick([remap, () => bank.cut(), () => bank.swap()]));
  }
  await world.run(HOSTILE_MS);
  world.hostile = false;
  bank.map(1);
  modem.streak = 0;
  await world.run(HOSTILE_MS + RECOVERY_MS, () => modem.streak >= 10);
  assert.ok(modem.streak >= 10, `on ${version}, the slot does not work again`);
  checkPromise(modem, errors);
  assert.deepEqual(firmware.violations, []);
  // This modem resets at random and never reads an IMSI, so resetLoop is true of it.
  assert.deepEqual(problems.list().filter(({ code }) => code !== "resetLoop"), []);
}

Deno.test("under any faults, a wrong answer is single and logged, and the slot recovers", () =>
  forEachSeed(RUNS, simulate));
