import { describeSlot, type SlotStatus } from "../client/slot_status.ts";
import { logAlways } from "../log/log.ts";

/** Makes SIGUSR1 log each slot's state and counters. */
export function reportOnSignal(statuses: () => SlotStatus[]): void {
  Deno.addSignalListener("SIGUSR1", () => {
    for (const status of statuses()) logAlways("notice", describeSlot(status));
  });
}
