/**
 * Wakes a state machine by its deadline, on the monotonic clock. It may ring early: a deadline that
 * moves later, as it does with every command, leaves the timer alone.
 */
export class Alarm {
  readonly #onRing: () => void;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #ringsAt = Infinity;

  constructor(onRing: () => void) {
    this.#onRing = onRing;
  }

  /** Makes sure of a ring at or before `deadline`, a value of performance.now(). */
  ringBy(deadline: number): void {
    if (deadline >= this.#ringsAt) return;
    this.cancel();
    this.#ringsAt = deadline;
    this.#timer = setTimeout(() => {
      this.#ringsAt = Infinity;
      this.#onRing();
    }, Math.max(0, Math.ceil(deadline - performance.now())));
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#ringsAt = Infinity;
  }
}
