// The real USB client, from its port to its links, between a firmware model and a hostile bank, in
// simulated time. SEED=N runs one seed alone.

import assert from "node:assert/strict";
import { ModemFrontend } from "../../src/frontends/cardem/frontend.ts";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { VERSIONS } from "../support/usb/firmware_timing.ts";
import { Bank, CLIENT, COMMAND_TIMEOUT_MS, SERVER } from "./bank.ts";
import { Modem } from "./modem.ts";
import { BULK_MS, simulatedBoard } from "./usb.ts";
import { forEachSeed, type World } from "./world.ts";

const [TX_DATA, SET_ATR, RX_DATA] = [1, 2, 6];
const RUNS = 3000;
const HOSTILE_MS = 6000;
const RECOVERY_MS = 30_000;

/**
 * Whether no client could have known of the reset that a reply has just crossed. A status shows a
 * reset for as long as it lasts; after that, only its report or the modem's next bytes do.
 */
function wasUnavoidable(world: World, modem: Modem, version: string) {
  const age = world.now - modem.resetAt, { echo, intervalMs } = VERSIONS[version];
  const statusMs = 3 * BULK_MS;
  if (echo > 0 && age > intervalMs + statusMs) return false;
  return intervalMs === 1 || age < statusMs || world.now > modem.releasedAt;
}

async function simulate(world: World) {
  const version = world.pick(["0.7", "0.8", "0.8", "0.9", "master"]);
  const firmware = new FirmwareSlot(version, world.clock);
  firmware.hasResetLine = world.random() < 0.5;
  const modem = new Modem(world, firmware);
  firmware.onStray = (data) => {
    if (data.toHex() === "60") return;
    // When its card goes, a command is ended at once, without a status: the modem's reset is next.
    const hurried = data.toHex() === "6f00" && version < "0.9" && world.now - modem.resetAt < 22;
    const excused = modem.spoilt || hurried || wasUnavoidable(world, modem, version);
    assert.ok(excused, `on ${version}, ${data.toHex()} was sent though nothing asked for it`);
    modem.spoilt = true;
  };
  const bank = new Bank(world);
  let headerReadAt = -Infinity;
  const onSend = (message) => {
    if (message[0] !== 1) return;
    // The last byte of an ATR is the number of its card.
    if (message[1] === SET_ATR) modem.cards.push(message.at(-1));
    // A reply for a header from before the reset can meet the next header instead of straying.
    const crosses = message[1] === TX_DATA && headerReadAt < modem.resetAt;
    if (crosses && modem.hasAsked && wasUnavoidable(world, modem, version)) modem.spoilt = true;
  };
  const board = simulatedBoard(world, firmware, onSend, (packet) => {
    if (packet[1] === RX_DATA) headerReadAt = world.now;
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
