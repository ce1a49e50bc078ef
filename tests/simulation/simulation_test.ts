// The real USB client, from its port to its links, between a firmware model and a hostile bank, in
// simulated time. SEED=N runs one seed alone.

import assert from "node:assert/strict";
import { ModemFrontend } from "../../src/frontends/cardem/frontend.ts";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { Bank, CLIENT, COMMAND_TIMEOUT_MS, SERVER } from "./bank.ts";
import { Modem } from "./modem.ts";
import { simulatedBoard } from "./usb.ts";
import { forEachSeed, type World } from "./world.ts";

const SET_ATR = 2;
const RUNS = 3000;
const HOSTILE_MS = 6000;
const RECOVERY_MS = 30_000;

async function simulate(world: World) {
  const firmware = new FirmwareSlot("0.8");
  const modem = new Modem(world, firmware, world.random() < 0.5);
  const bank = new Bank(world);
  // The last byte of an ATR is the number of its card.
  const board = simulatedBoard(world, firmware, (message) => {
    if (message[0] === 1 && message[1] === SET_ATR) modem.cards.push(message.at(-1));
  });
  const frontend = new ModemFrontend(board, { filter: {}, cardSends: [] }, {
    server: SERVER,
    clientSlot: CLIENT,
    commandTimeoutMs: COMMAND_TIMEOUT_MS,
    readAhead: world.random() < 0.5,
    rideOutMs: world.pick([0, 0, 0, 30_000]),
    transport: bank.network,
    clock: world.clock,
  }, "none");
  frontend.start();
  bank.map(0);
  world.after(5, () => modem.reset(true, 10));

  const remap = () => bank.map(world.pick([0, 1, undefined]));
  for (let count = world.random(10); count > 1; count--) {
    world.at(world.random(HOSTILE_MS), world.pick([remap, () => bank.cut(), () => bank.swap()]));
  }
  await world.run(HOSTILE_MS);
  world.hostile = false;
  bank.map(1);
  modem.streak = 0;
  await world.run(HOSTILE_MS + RECOVERY_MS, () => modem.streak >= 10);
  assert.ok(modem.streak >= 10, "the slot does not work again");
  assert.deepEqual(firmware.violations, []);
}

Deno.test("under any faults, answers are right, nothing runs twice, and the slot recovers", () =>
  forEachSeed(RUNS, simulate));
