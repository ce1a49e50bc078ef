// The session, read-ahead and T=0 logic between a firmware model and a hostile bank, in simulated
// time. SEED=N runs one seed alone.

import assert from "node:assert/strict";
import { ReadAhead } from "../../src/client/read_ahead/read_ahead.ts";
import { Session } from "../../src/client/session.ts";
import { holdsCardDown } from "../../src/client/session_types.ts";
import * as usb from "../../src/frontends/cardem/messages.ts";
import { Reassembler } from "../../src/frontends/cardem/reassembly.ts";
import { T0 } from "../../src/frontends/cardem/t0.ts";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { recordingLog } from "../support/logs.ts";
import { Bank, CLIENT, COMMAND_TIMEOUT_MS } from "./bank.ts";
import { Modem } from "./modem.ts";
import { World } from "./world.ts";

const TX_DATA = 1;
const RUNS = 3000;
const HOSTILE_MS = 6000;
const RECOVERY_MS = 30_000;

/** Joins the logic to the models, as Slot and Emulator join it to sockets and libusb. */
function wire(world: World, firmware: FirmwareSlot, modem: Modem, bank: Bank, readsAhead: boolean) {
  const session = new Session({ clientSlot: CLIENT, commandTimeoutMs: COMMAND_TIMEOUT_MS });
  let card, alarmAt = Infinity, down = false;
  const out = world.pipe();
  const toBoard = (...messages) =>
    out(world.random(1), () => messages.forEach((message) => firmware.receivePacket(message)));
  const send = (command, ticket) => feed({ kind: "command", card, command, ticket });
  const readAhead = readsAhead ? new ReadAhead(send, () => world.now) : undefined;
  const t0 = new T0({
    toBoard(message) {
      // The model would drop it, but a real reset may be over by the time that it arrives.
      assert.ok(!down || message[1] !== TX_DATA, "a reply was sent during a reset");
      toBoard(message);
    },
    toCard: readAhead ? (command, done) => readAhead.transmit(command, done) : send,
    setLines(lines) {
      down = holdsCardDown(lines);
      if (down) readAhead?.reset();
      feed({ kind: "lines", lines });
    },
    reinsert: () => [false, true].forEach((attached) => feed({ kind: "modem", attached })),
    log: recordingLog(),
  });

  const apply = {
    send: ({ message }) => bank.receive(message),
    outcome: ({ ticket, outcome }) => ticket(outcome),
    dial: ({ mapping }) => bank.dial(mapping && world.random(100)),
    drop: () => bank.dial(world.random(800)),
    insert(effect) {
      card = effect.card;
      readAhead?.setCard(card.key);
      t0.setCard(true);
      modem.cards.push(card.atr[2]);
      toBoard(usb.selectSim("remote"), usb.setAtr(card.atr), usb.resetModem());
    },
    remove() {
      card = undefined;
      readAhead?.reset();
      t0.setCard(false);
      toBoard(usb.resetModem());
    },
  };
  const effects = [];
  function feed(input) {
    effects.push(...session.handle(input, world.now));
    if (feed.applying) return;
    feed.applying = true;
    for (let effect; (effect = effects.shift());) apply[effect.kind]?.(effect);
    feed.applying = false;
    setAlarm();
  }
  function setAlarm() {
    const deadline = Math.min(session.deadline, t0.deadline);
    if (deadline >= alarmAt) return;
    world.at(alarmAt = deadline, () => {
      if (alarmAt === deadline) alarmAt = Infinity;
      t0.onTime(world.now);
      feed({ kind: "time" });
    });
  }

  // The two endpoints are polled apart, so either may overtake the other.
  const poll = (endpoint, maxDelay, handle) => {
    const reassembler = new Reassembler(), pipe = world.pipe();
    endpoint.onReady = () =>
      pipe(world.random(maxDelay), () => {
        reassembler.push(endpoint.take() ?? new Uint8Array(0)).forEach(handle);
        setAlarm();
      });
  };
  poll(firmware.bulkIn, 2, (message) => t0.onBulk(message, world.now));
  poll(firmware.interruptIn, 3, (message) => t0.onLines(message.lines, world.now));
  toBoard(usb.configure());
  bank.feed = feed;
  feed({ kind: "link", peer: "server", state: "CONNECTED" });
}

function simulate(seed: number) {
  const world = new World(seed);
  const firmware = new FirmwareSlot("0.8");
  const modem = new Modem(world, firmware, world.random() < 0.5);
  const bank = new Bank(world);
  wire(world, firmware, modem, bank, world.random() < 0.5);
  bank.map(0);
  world.after(5, () => modem.reset(true, 10));

  const remap = () => bank.map(world.pick([0, 1, undefined]));
  for (let count = world.random(10); count > 1; count--) {
    world.at(world.random(HOSTILE_MS), world.pick([remap, () => bank.cut(), () => bank.swap()]));
  }
  world.run(HOSTILE_MS);
  world.hostile = false;
  bank.map(1);
  modem.streak = 0;
  world.run(HOSTILE_MS + RECOVERY_MS, () => modem.streak >= 10);
  assert.ok(modem.streak >= 10, "the slot does not work again");
  assert.deepEqual(firmware.violations, []);
}

Deno.test("under any faults, answers are right, nothing runs twice, and the slot recovers", () => {
  const only = Deno.env.get("SEED");
  for (const seed of only ? [Number(only)] : Array(RUNS).keys()) {
    try {
      simulate(seed);
    } catch (error) {
      error.message = `SEED=${seed}: ${error.message}`;
      throw error;
    }
  }
});
