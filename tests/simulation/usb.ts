// A USB port in simulated time, in front of the firmware's model.

import assert from "node:assert/strict";
import { holdsCardDown } from "../../src/client/session_types.ts";
import { isTxData } from "../../src/frontends/cardem/messages.ts";
import { Reassembler } from "../../src/frontends/cardem/reassembly.ts";
import type { FirmwareSlot } from "../support/usb/firmware_model.ts";
import type { World } from "./world.ts";

/** A source of one port. `onSend` sees each message for the board. */
export function simulatedBoard(world: World, firmware: FirmwareSlot, onSend) {
  return {
    claim(_filter, handlers) {
      let down = false;
      // The two endpoints are polled apart, so either may overtake the other.
      const poll = (endpoint, maxDelay, handle) => {
        const pipe = world.pipe();
        endpoint.onReady = () =>
          pipe(world.random(maxDelay), () => {
            const packet = endpoint.take();
            if (packet?.length > 0) handle(packet);
          });
      };
      const statuses = new Reassembler();
      poll(firmware.bulkIn, 2, handlers.onBulk);
      poll(firmware.interruptIn, 3, (packet) => {
        for (const { lines } of statuses.push(packet)) down = holdsCardDown(lines);
        handlers.onInterrupt(packet);
      });
      const out = world.pipe();
      return {
        path: "1-1",
        interfaceNumber: 0,
        description: "a simulated board",
        send(message) {
          // The model would drop it, but a real reset may be over by the time that it arrives.
          assert.ok(!down || !isTxData(message), "a reply was sent during a reset");
          onSend(message);
          const copy = message.slice();
          out(world.random(1), () => firmware.receivePacket(copy));
        },
        catchUp() {},
        close: () => Promise.resolve(),
      };
    },
  };
}
