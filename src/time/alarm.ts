import { type Clock, systemClock, type Timer } from "./clock.ts";

/**
 * Wakes a state machine by its deadline. It may ring early: every command moves the deadline later,
 * and setting a new timer each time would cost more than one needless ring.
 */
export class Alarm {
  readonly #onRing: () => void;
  readonly #clock: Clock;
  #timer: Timer | undefined;
  #ringsAt = Infinity;

  constructor(onRing: () => void, clock: Clock = systemClock) {
    this.#onRing = onRing;
    this.#clock = clock;
  }

  /** Makes sure of a ring at or before `deadline`, a time of the clock. */
  ringBy(deadline: number): void {
    if (deadline >= this.#ringsAt) return;
    this.cancel();
    this.#ringsAt = deadline;
    this.#timer = this.#clock.after(Math.max(0, Math.ceil(deadline - this.#clock.now())), () => {
      this.#ringsAt = Infinity;
      this.#onRing();
    });
  }

  cancel(): void {
    this.#timer?.cancel();
    this.#ringsAt = Infinity;
  }
}
