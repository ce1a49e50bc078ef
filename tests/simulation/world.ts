/** Simulated time and seeded chance. */
export class World {
  now = 0;
  /** While set, faults are injected. */
  hostile = true;
  #state: number;
  #agenda: { at: number; action: () => void }[] = [];

  constructor(seed: number) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  }

  /** Xorshift, as a number from 0 up to `limit`. */
  random(limit = 1) {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32 * limit;
  }

  pick<T>(choices: readonly T[]) {
    return choices[Math.floor(this.random(choices.length))];
  }

  /** Whether a fault of this probability happens now. */
  fault(probability: number) {
    return this.hostile && this.random() < probability;
  }

  /** Actions due at the same time run in the order given. */
  at(at: number, action: () => void) {
    let index = this.#agenda.length;
    while (index > 0 && this.#agenda[index - 1].at > at) index--;
    this.#agenda.splice(index, 0, { at, action });
  }

  after(delay: number, action: () => void) {
    this.at(this.now + delay, action);
  }

  /** A channel that delays what goes through it, but keeps its order. */
  pipe() {
    let last = 0;
    return (delay: number, action: () => void) =>
      this.at(last = Math.max(last, this.now + delay), action);
  }

  /** Runs until `time`, or until `done`. */
  run(time: number, done = () => false) {
    while (this.#agenda[0]?.at <= time && !done()) {
      const { at, action } = this.#agenda.shift()!;
      this.now = Math.max(this.now, at);
      action();
    }
    if (!done()) this.now = time;
  }
}
