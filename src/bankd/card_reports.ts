import type { Body, Message } from "../rspro/messages.ts";
import type { Clock, Timer } from "../time/clock.ts";
import type { SlotScheduler } from "./slot_scheduler.ts";

/** How long cards that are still being read may hold up the end of the first reports. */
export const COMPLETE_TIMEOUT_MS = 5000;
const MAX_READER_BYTES = 255;

/**
 * Tells the server what is in each slot, over one link. Changes that come together are sent as one
 * report for each slot, so that they cannot overflow the link's queue.
 */
export class CardReports {
  readonly #slots: SlotScheduler[];
  readonly #clock: Clock;
  readonly #send: (message: Message) => void;
  readonly #changed: Set<SlotScheduler>;
  /** By slot, the last report as text. */
  readonly #sent = new Map<SlotScheduler, string>();
  #flushTimer: Timer | undefined;
  /** Runs until cardsCompleteInd is sent. */
  #completeTimer: Timer | undefined;

  constructor(slots: SlotScheduler[], clock: Clock, send: (message: Message) => void) {
    this.#slots = slots;
    this.#clock = clock;
    this.#send = send;
    this.#changed = new Set(slots);
    this.#completeTimer = clock.after(COMPLETE_TIMEOUT_MS, () => this.#flush({ isLate: true }));
    this.#flushSoon();
  }

  onChange(slot: SlotScheduler): void {
    this.#changed.add(slot);
    this.#flushSoon();
  }

  close(): void {
    this.#flushTimer?.cancel();
    this.#completeTimer?.cancel();
  }

  #flushSoon(): void {
    this.#flushTimer ??= this.#clock.after(0, () => {
      this.#flushTimer = undefined;
      this.#flush({ isLate: false });
    });
  }

  #flush({ isLate }: { isLate: boolean }): void {
    for (const slot of this.#changed) {
      const body = reportOf(slot), text = JSON.stringify(body);
      if (text !== this.#sent.get(slot)) this.#send({ kind: "cardInd", body });
      this.#sent.set(slot, text);
    }
    this.#changed.clear();
    if (!this.#completeTimer) return;
    // The server gives out no card that has a twin, and can know that only once all are read.
    if (!isLate && this.#slots.some((slot) => slot.status.present === undefined)) return;
    this.#completeTimer.cancel();
    this.#completeTimer = undefined;
    this.#send({ kind: "cardsCompleteInd", body: {} });
  }
}

function reportOf({ bank, status }: SlotScheduler): Body<"cardInd"> {
  const reader = new TextEncoder().encode(status.reader ?? "").subarray(0, MAX_READER_BYTES);
  return {
    ...status,
    slotNr: bank.slotNr,
    reader: reader.length > 0 ? reader : undefined,
    atr: status.atr?.length ? status.atr : undefined,
  };
}
