// A USB port in simulated time, in front of the firmware's model.

import assert from "node:assert/strict";
import { isResetOrUnpowered } from "../../src/client/session_types.ts";
import { Directions } from "../../src/frontends/cardem/directions.ts";
import { Emulator } from "../../src/frontends/cardem/emulator.ts";
import { Reassembler } from "../../src/frontends/cardem/reassembly.ts";
import { ProblemSet } from "../../src/problems/problem_set.ts";
import { recordingLog } from "../support/logs.ts";
import { PACKET_SIZE } from "../support/usb/firmware_endpoint.ts";
import type { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { VERSIONS } from "../support/usb/firmware_timing.ts";
import type { World } from "./world.ts";

/** The longest that a bulk packet takes, either way. A report can overtake it. */
const BULK_MS = 0.5;
const RX_DATA = 6;

/** Whether a transfer to the board carries bytes for the modem. */
export const isTxData = (transfer: Uint8Array) => transfer[0] === 1 && transfer[1] === 1;

/**
 * A source of one port. After `stall(ms)` the process reads nothing for that long, while the kernel
 * goes on completing transfers.
 */
export function simulatedBoard(world: World, firmware: FirmwareSlot, {
  /** The longest that a transfer to the board takes. */
  outMs = BULK_MS,
  /** Sees each transfer as the client submits it. */
  onSend = (_transfer) => {},
  /** Tells the modem's resets apart. */
  countResets = () => 0,
  /** The board has taken bytes that were meant for a command from before a reset. */
  onCrossing = () => {},
} = {}) {
  const completed: (() => void)[] = [];
  let stalledUntil = 0;
  const catchUp = () => {
    while (completed.length > 0) completed.shift()!();
  };
  const afterStall = (action) => {
    let timer;
    const attempt = () =>
      world.now < stalledUntil ? timer = world.at(stalledUntil, attempt) : action();
    return { attempt, cancel: () => timer?.cancel() };
  };
  return {
    stall: (ms: number) => stalledUntil = world.now + ms,
    /** The client's clock, whose timers also wait for the end of a stall. */
    clock: {
      now: () => world.now,
      after(delay, action) {
        const late = afterStall(action), timer = world.after(delay, late.attempt);
        return { cancel: () => (timer.cancel(), late.cancel()) };
      },
    },
    claim(_filter, handlers) {
      let down = false, resetsAtCommand = 0;
      const take = (endpoint, handle) => {
        const packet = endpoint.take();
        if (packet?.length > 0) completed.push(() => handle(packet));
        afterStall(catchUp).attempt();
      };
      const bulk = world.pipe(), out = world.pipe(), reports = new Reassembler();
      firmware.bulkIn.onReady = () => {
        const resets = countResets();
        bulk(world.random(BULK_MS), () =>
          take(firmware.bulkIn, (packet) => {
            if (packet[1] === RX_DATA) resetsAtCommand = resets;
            handlers.onBulk(packet);
          }));
      };
      firmware.interruptIn.onReady = () =>
        take(firmware.interruptIn, (packet) => {
          for (const { lines } of reports.push(packet)) down = isResetOrUnpowered(lines);
          handlers.onInterrupt(packet);
        });
      return {
        path: "1-1",
        interfaceNumber: 0,
        description: "a simulated board",
        firmware: VERSIONS[firmware.version].name,
        send(message) {
          const isNull = message.length === 15 && message[14] === 0x60;
          assert.ok(!down || !isTxData(message) || isNull, "a reply was sent during a reset");
          onSend(message);
          const copy = message.slice(), meantFor = resetsAtCommand;
          out(world.random(outMs), () => {
            for (let at = 0; at <= copy.length; at += PACKET_SIZE) {
              firmware.receivePacket(copy.subarray(at, at + PACKET_SIZE));
            }
            if (isTxData(copy) && meantFor !== countResets()) onCrossing();
          });
        },
        flush: () => new Promise((resolve) => out(0, resolve)),
        catchUp,
        close: () => Promise.resolve(),
      };
    },
  };
}

/** The real emulator on `board`, in a slot that always has a card. Commands and answers are hex. */
export function emulatedSlot(board, atr: string, transmit, setLines = (_lines) => {}) {
  const log = recordingLog(), problems = new ProblemSet(board.clock, log);
  const slot = {
    errors: [] as string[],
    restarts: 0,
    onRestart() {},
    problems: () => problems.list().map(({ code }) => code),
    emulator: new Emulator(
      board,
      { filter: {}, cardSends: [] },
      {
        clock: board.clock,
        log: () => log,
        problems: problems.at("C0:0"),
        countError: (text) => slot.errors.push(text),
        recordPps() {},
        setAttached(attached) {
          if (attached) return slot.emulator.insert(Uint8Array.fromHex(atr));
          slot.restarts++;
          slot.onRestart();
          slot.emulator.remove();
        },
        setLines,
        transmit: (command, done) =>
          transmit(command.toHex(), (response) => done(Uint8Array.fromHex(response))),
      },
      new Directions([], log),
      assert.fail,
    ),
  };
  return slot;
}
