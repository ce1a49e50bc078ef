import { SlotRunner } from "../../client/slot_runner.ts";
import type { SlotSettings } from "../../client/slot_types.ts";
import { makeChallenge } from "../../soft_card/soft_card.ts";

/** The commands with which a modem reads the ICCID and the IMSI, in this order. */
export const READ_IDENTITY = {
  selectIccid: "00a4000c022fe2",
  readIccid: "00b000000a",
  selectUsim: "00a4040c07a0000000871002",
  selectImsi: "00a4000c026f07",
  readImsi: "00b0000009",
} as const;

/** A card accepts a challenge only if its sequence number is above all that it has seen. */
let sequenceNumber = 0;

/** A client slot whose pretended modem reads each card that it gets, and authenticates. */
export function demoModem(settings: SlotSettings): SlotRunner {
  const send = ([command, ...rest]: Uint8Array[]): void => {
    if (!command) return;
    slot.transmit(command, (outcome) => {
      // A failure means that the card has gone, and the next one starts afresh.
      if (typeof outcome === "string") return;
      const [sw1, sw2] = outcome.subarray(-2);
      send(sw1 === 0x61 ? [Uint8Array.of(0x00, 0xc0, 0x00, 0x00, sw2), ...rest] : rest);
    });
  };
  const slot: SlotRunner = new SlotRunner(settings, {
    onInsert(): void {
      const reads = Object.values(READ_IDENTITY).map((hex) => Uint8Array.fromHex(hex));
      send([...reads, makeChallenge(++sequenceNumber).command]);
    },
    onRemove(): void {},
  });
  return slot;
}
