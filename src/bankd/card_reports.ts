import type { Body, Message } from "../rspro/messages.ts";
import type { Clock, Timer } from "../time/clock.ts";
import type { SlotScheduler } from "./slot_scheduler.ts";

/** How long cards that are still being read may hold up the end of the first reports. */
export const COMPLETE_TIMEOUT_MS = 5000;
/** A count of commands is reported this long after it has changed. */
export const COUNT_DELAY_MS = 1000;
const MAX_READER_BYTES = 255;
const MAX_COUNT = 2 ** 31 - 1;

export interface CardReportsOptions {
  slots: SlotScheduler[];
  clock: Clock;
  /** Whether the server knows level 2 of our additions. */
  knowsLevel2: boolean;
  send(message: Message): void;
  /** Called before a report says that no client has a card. */
  beforeRelease(): void;
}

/**
 * Tells the server what is in each slot, over one link. Changes that come together are sent as one
 * report for each slot, so that they cannot overflow the link's queue.
 *
 * A server of level 1 does not know `servedAs`, and would take a card from a modem that has switched
 * its profile. So while a session by ICCID lasts, that server is told the ICCID of its map.
 */
export class CardReports {
  readonly #options: CardReportsOptions;
  readonly #changed: Set<SlotScheduler>;
  readonly #counted = new Set<SlotScheduler>();
  /** By slot, the last report as text. */
  readonly #sent = new Map<SlotScheduler, string>();
  #flushTimer: Timer | undefined;
  #countTimer: Timer | undefined;
  /** Runs until cardsCompleteInd is sent. */
  #completeTimer: Timer | undefined;

  constructor(options: CardReportsOptions) {
    const { slots, clock } = this.#options = options;
    this.#changed = new Set(slots);
    this.#completeTimer = clock.after(COMPLETE_TIMEOUT_MS, () => this.#flush({ isLate: true }));
    this.#flushSoon();
  }

  /** A change that is not urgent is one of counts. Those of the whole bank share a timer. */
  onChange(slot: SlotScheduler, isUrgent: boolean): void {
    if (isUrgent) {
      this.#changed.add(slot);
      this.#flushSoon();
    } else if (this.#options.knowsLevel2) {
      this.#counted.add(slot);
      this.#countTimer ??= this.#options.clock.after(COUNT_DELAY_MS, () => {
        this.#countTimer = undefined;
        for (const slot of this.#counted) this.#changed.add(slot);
        this.#counted.clear();
        this.#flush({ isLate: false });
      });
    }
  }

  close(): void {
    this.#flushTimer?.cancel();
    this.#countTimer?.cancel();
    this.#completeTimer?.cancel();
  }

  #flushSoon(): void {
    this.#flushTimer ??= this.#options.clock.after(0, () => {
      this.#flushTimer = undefined;
      this.#flush({ isLate: false });
    });
  }

  #flush({ isLate }: { isLate: boolean }): void {
    const { slots, send } = this.#options;
    for (const slot of this.#changed) this.#report(slot);
    this.#changed.clear();
    if (!this.#completeTimer) return;
    // The server gives out no card that has a duplicate, and can know that only once all are read.
    if (!isLate && slots.some((slot) => slot.status.present === undefined)) return;
    this.#completeTimer.cancel();
    this.#completeTimer = undefined;
    send({ kind: "cardsCompleteInd", body: {} });
  }

  #report(slot: SlotScheduler): void {
    const { clock, knowsLevel2, send, beforeRelease } = this.#options;
    const body = { ...basicReport(slot), ...knowsLevel2 ? level2Fields(slot) : level1Fields(slot) };
    const authenticatedAt = knowsLevel2 ? slot.card.authenticatedAt : undefined;
    const text = JSON.stringify([body, authenticatedAt]);
    if (text === this.#sent.get(slot)) return;
    if (!body.inUse) beforeRelease();
    this.#sent.set(slot, text);
    if (authenticatedAt !== undefined) {
      body.authenticatedSecondsAgo = Math.round((clock.now() - authenticatedAt) / 1000);
    }
    send({ kind: "cardInd", body });
  }
}

function basicReport({ bank, status }: SlotScheduler): Body<"cardInd"> {
  const reader = new TextEncoder().encode(status.reader ?? "").subarray(0, MAX_READER_BYTES);
  return {
    ...status,
    slotNr: bank.slotNr,
    reader: reader.length > 0 ? reader : undefined,
    atr: status.atr?.length ? status.atr : undefined,
  };
}

function level1Fields({ served, mappedIccid }: SlotScheduler): Partial<Body<"cardInd">> {
  return mappedIccid && served?.servedAs === mappedIccid ? { iccid: mappedIccid } : {};
}

function level2Fields({ card, served }: SlotScheduler): Partial<Body<"cardInd">> {
  return {
    eid: card.eid,
    imsi: card.identity.imsi,
    user: served?.client,
    servedAs: served?.servedAs,
    commands: served && Math.min(served.commands, MAX_COUNT),
    authenticated: served?.hasAuthenticated,
  };
}
