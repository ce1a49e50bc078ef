import { SlotRunner } from "../../client/slot_runner.ts";
import type { SlotSettings } from "../../client/slot_types.ts";
import { waitingFor } from "../../client/slot_status.ts";
import { JSON_FORMAT, TEXT_FORMAT } from "./formats.ts";
import { Shell } from "./shell.ts";

/** A shell on a remote SIM. The slot is not started yet. */
export function remoteShell(
  settings: SlotSettings,
  waitMs?: number,
  json = false,
): { shell: Shell; slot: SlotRunner } {
  const slot: SlotRunner = new SlotRunner(settings, {
    onAtr: (atr) => shell.showAtr(atr),
    onInsert: () => shell.cardInserted(),
    onRemove: () => shell.cardRemoved(),
    onLinkChange: () => shell.tellWait(),
  });
  const shell = new Shell(
    {
      transmit: (command, done) => slot.transmit(command, done),
      reset(done): void {
        slot.setLines({
          resetActive: true,
          vccPresent: false,
          clkActive: false,
          cardPresent: true,
        });
        slot.setLines({ resetActive: false, vccPresent: true, clkActive: true, cardPresent: true });
        // A reset has no answer to wait for. Without a pause to send it, a file of resets would
        // overflow the link's queue.
        setTimeout(done);
      },
      waitingFor: () => waitingFor(slot.status()) ?? "the card",
    },
    waitMs,
    json ? JSON_FORMAT : TEXT_FORMAT,
  );
  return { shell, slot };
}
