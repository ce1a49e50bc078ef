/** A pending action. */
export interface Timer {
  cancel(): void;
}

/** Where logic gets its time from, so that a simulation can run it faster than real time. */
export interface Clock {
  /** Milliseconds since some start. It never jumps, whatever happens to the time of day. */
  now(): number;
  after(delayMs: number, action: () => void): Timer;
  /** Milliseconds since 1970, for showing to people. It may jump, so nothing is timed by it. */
  epochMs?(): number;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  epochMs: () => Date.now(),
  after(delayMs, action): Timer {
    const id = setTimeout(action, delayMs);
    return { cancel: () => clearTimeout(id) };
  },
};

/** Milliseconds since 1970. A simulated clock without a calendar starts then. */
export function timeOfDay(clock: Clock): number {
  return clock.epochMs?.() ?? clock.now();
}

export function sleep(delayMs: number, clock: Clock = systemClock): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Waits for `work`, but no longer than `timeoutMs`. */
export async function within(
  timeoutMs: number,
  work: Promise<unknown> | undefined,
  clock: Clock = systemClock,
): Promise<void> {
  const { promise: late, resolve } = Promise.withResolvers<void>();
  const timer = clock.after(timeoutMs, resolve);
  try {
    await Promise.race([work, late]);
  } finally {
    timer.cancel();
  }
}
