import type { Clock, Timer } from "../../time/clock.ts";

/** A bankd that restarts, or whose server does, has dialled again by then. */
export const RECONNECT_MS = 5000;

/** The banks whose cards are about to be known: those that are reporting them, or have just left. */
export class ExpectedBanks {
  readonly #clock: Clock;
  readonly #onOverdue: (bankId: number) => void;
  /** By bank id. One that is connected has no timer. */
  readonly #banks = new Map<number, Timer | undefined>();

  /** `onOverdue` hears of a bank that has not come back in time. */
  constructor(clock: Clock, onOverdue: (bankId: number) => void) {
    this.#clock = clock;
    this.#onOverdue = onOverdue;
  }

  get size(): number {
    return this.#banks.size;
  }

  onConnected(bankId: number): void {
    this.onComplete(bankId);
    this.#banks.set(bankId, undefined);
  }

  /** The bank has reported every slot. */
  onComplete(bankId: number): void {
    this.#banks.get(bankId)?.cancel();
    this.#banks.delete(bankId);
  }

  onLeft(bankId: number): void {
    const overdue = (): void => {
      this.#banks.delete(bankId);
      this.#onOverdue(bankId);
    };
    this.#banks.set(bankId, this.#clock.after(RECONNECT_MS, overdue));
  }

  close(): void {
    for (const timer of this.#banks.values()) timer?.cancel();
  }
}
