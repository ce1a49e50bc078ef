// A USB port in simulated time, in front of the firmware's model.

import assert from "node:assert/strict";
import { isResetOrUnpowered } from "../../src/client/session_types.ts";
import { isTxData } from "../../src/frontends/cardem/messages.ts";
import { Reassembler } from "../../src/frontends/cardem/reassembly.ts";
import type { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { VERSIONS } from "../support/usb/firmware_timing.ts";
import type { World } from "./world.ts";

/** The longest that a bulk packet takes, either way. A report can overtake it. */
export const BULK_MS = 0.5;

/**
 * A source of one port. `onSend` sees each message for the board, and `onRead` each bulk packet from
 * it. After `stall(ms)` the process
 * reads nothing for that long, while the kernel goes on completing transfers.
 */
export function simulatedBoard(
  world: World,
  firmware: FirmwareSlot,
  onSend = (_message) => {},
  onRead = (_packet) => {},
) {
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
      let down = false;
      const take = (endpoint, handle) => {
        const packet = endpoint.take();
        if (packet?.length > 0) completed.push(() => handle(packet));
        afterStall(catchUp).attempt();
      };
      const bulk = world.pipe(), out = world.pipe(), reports = new Reassembler();
      firmware.bulkIn.onReady = () =>
        bulk(world.random(BULK_MS), () =>
          take(firmware.bulkIn, (packet) => {
            onRead(packet);
            handlers.onBulk(packet);
          }));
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
          assert.ok(!down || !isTxData(message), "a reply was sent during a reset");
          onSend(message);
          const copy = message.slice();
          out(world.random(BULK_MS), () => firmware.receivePacket(copy));
        },
        flush: () => new Promise((resolve) => out(0, resolve)),
        catchUp,
        close: () => Promise.resolve(),
      };
    },
  };
}
