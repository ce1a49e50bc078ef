/** Simulated time and seeded chance. */
export class World {
  now = 0;
  /** While set, faults are injected. */
  hostile = true;
  /** For the code under test. */
  readonly clock = { now: () => this.now, after: (delay, action) => this.after(delay, action) };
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
    const entry = { at, action };
    let index = this.#agenda.length;
    while (index > 0 && this.#agenda[index - 1].at > at) index--;
    this.#agenda.splice(index, 0, entry);
    return {
      cancel: () => {
        const index = this.#agenda.indexOf(entry);
        if (index >= 0) this.#agenda.splice(index, 1);
      },
    };
  }

  after(delay: number, action: () => void) {
    return this.at(this.now + delay, action);
  }

  sleep(delay: number) {
    return new Promise<void>((resolve) => this.after(delay, resolve));
  }

  /** A channel that delays what goes through it, but keeps its order. */
  pipe() {
    let last = 0;
    return (delay: number, action: () => void) =>
      this.at(last = Math.max(last, this.now + delay), action);
  }

  /** Runs until `time`, or until `done`. After each action, all promises go as far as they can. */
  async run(time: number, done = () => false) {
    for (;;) {
      await new Promise((resolve) => process.nextTick(resolve));
      if (done()) return;
      if (!(this.#agenda[0]?.at <= time)) break;
      const { at, action } = this.#agenda.shift()!;
      this.now = Math.max(this.now, at);
      action();
    }
    this.now = Math.max(this.now, time);
  }
}

/**
 * Runs `simulate` in a new world for each seed, or for SEED alone if that is set. A failure names
 * its seed, also when it is thrown inside the code under test.
 */
export async function forEachSeed(runs: number, simulate: (world: World) => Promise<void>) {
  const only = Deno.env.get("SEED");
  const { random } = Math;
  let escaped: Error | undefined;
  const onRejection = (event) => {
    event.preventDefault();
    escaped ??= event.reason;
  };
  addEventListener("unhandledrejection", onRejection);
  try {
    for (const seed of only ? [Number(only)] : Array(runs).keys()) {
      const world = new World(seed);
      Math.random = () => world.random();
      const failure = await simulate(world).then(() => undefined, (error) => error);
      // A run never yields to the event loop, which is where a stray rejection is reported.
      await new Promise((resolve) => setImmediate(resolve));
      const error = escaped ?? failure;
      if (!error) continue;
      error.message = `SEED=${seed}: ${error.message}`;
      throw error;
    }
  } finally {
    Math.random = random;
    removeEventListener("unhandledrejection", onRejection);
  }
}
