// pcscd polls a reader every 400 ms. If a power-down finds the card gone and the next card is in
// before the next poll, pcscd calls the reader empty for good: its poll has seen no change. The sign
// of this is a reader that became empty while its count of events stood still.
import { PcscContext, PcscError, type ReaderStatus } from "../../../ffi/pcsc/pcsclite.ts";
import { getLog } from "../../log/log.ts";
import type { Clock } from "../../time/clock.ts";

/** How long to wait before suspecting a missed swap. By then pcscd has counted an ordinary removal. */
const WAIT_MS = 1000;
const MAX_ATTEMPTS = 3;
const log = getLog("DMAIN");

/** Makes pcscd find a card whose insertion it has missed. */
export class MissedSwaps {
  readonly #clock: Clock;
  /** The readers that may hold a missed card, by name. */
  readonly #suspects = new Map<string, { dueAt: number; attempts: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Takes two successive statuses of a reader. */
  note(reader: string, before: ReaderStatus | undefined, now: ReaderStatus): void {
    if (now.card !== "absent" || now.events !== before?.events) this.#suspects.delete(reader);
    else if (before.card !== "absent") {
      this.#suspects.set(reader, { dueAt: this.#clock.now() + WAIT_MS, attempts: 0 });
    }
  }

  /** Powers each reader that has been suspected for `WAIT_MS`. */
  async mend(): Promise<void> {
    for (const [reader, suspect] of this.#suspects) {
      if (this.#clock.now() < suspect.dueAt) continue;
      suspect.dueAt = this.#clock.now() + WAIT_MS;
      if (++suspect.attempts === MAX_ATTEMPTS) this.#suspects.delete(reader);
      let context: PcscContext | undefined;
      try {
        context = await PcscContext.open();
        await context.powerUnseenCard(reader);
        log.notice(`pcscd had missed the card that was put into "${reader}"`);
      } catch (error) {
        if (!(error instanceof PcscError)) throw error;
        log.debug(error.message);
      } finally {
        await context?.close();
      }
    }
  }
}
