import type { Clock, Timer } from "../time/clock.ts";

/** The rounds of a search come this often at first, and after `QUICK_ROUNDS` of them more slowly. */
export const QUICK_ROUND_MS = 3000;
const QUICK_ROUNDS = 40;
export const SLOW_ROUND_MS = 30_000;

/**
 * Reads idle cards again while the server misses one. Another program can switch a profile between
 * two looks at the readers, and then nothing else shows it.
 */
export class CardSearch {
  readonly #clock: Clock;
  readonly #readIdleCards: () => void;
  #timer: Timer | undefined;

  constructor(clock: Clock, readIdleCards: () => void) {
    this.#clock = clock;
    this.#readIdleCards = readIdleCards;
  }

  /** Begins with a round at once, also if a search is under way. */
  start(): void {
    this.stop();
    this.#round(0);
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #round(number: number): void {
    this.#readIdleCards();
    const waitMs = number < QUICK_ROUNDS ? QUICK_ROUND_MS : SLOW_ROUND_MS;
    this.#timer = this.#clock.after(waitMs, () => this.#round(number + 1));
  }
}
