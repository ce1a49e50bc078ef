// A failure that is retried for ever would fill the log with one line. Repeats go to debug level.

import { type Clock, systemClock } from "../time/clock.ts";

export interface RepeatLimits {
  /** After this long everything may be logged again. By default only `reset` allows that. */
  periodMs?: number;
  /** How often one key is logged in a period; 1 by default. */
  maxRepeats?: number;
  /** How many lines are logged in a period, whatever their keys; no limit by default. */
  maxLines?: number;
  /** How many keys are remembered; 1,024 by default. The oldest is forgotten first. */
  maxKeys?: number;
}

/** Tells a line that is worth logging from a repeat. */
export class RepeatFilter {
  readonly #limits: RepeatLimits;
  readonly #clock: Clock;
  readonly #counts = new Map<string, number>();
  #lines = 0;
  #periodEnd = -Infinity;

  constructor(limits: RepeatLimits = {}, clock: Clock = systemClock) {
    this.#limits = limits;
    this.#clock = clock;
  }

  /** `level` if the line that `key` stands for is to be logged, else "debug". */
  levelFor<Level extends string>(key: string, level: Level): Level | "debug" {
    const { periodMs = Infinity, maxRepeats = 1, maxLines = Infinity, maxKeys = 1024 } =
      this.#limits;
    if (this.#clock.now() >= this.#periodEnd) {
      this.reset();
      this.#periodEnd = this.#clock.now() + periodMs;
    }
    const count = this.#counts.get(key) ?? 0;
    if (count >= maxRepeats || this.#lines >= maxLines) return "debug";
    this.#counts.set(key, count + 1);
    if (this.#counts.size > maxKeys) this.#counts.delete(this.#counts.keys().next().value!);
    this.#lines++;
    return level;
  }

  /** The failure is over, so its next occurrence is logged again. */
  reset(): void {
    this.#counts.clear();
    this.#lines = 0;
    this.#periodEnd = -Infinity;
  }
}
