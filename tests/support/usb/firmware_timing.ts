/** The versions of the firmware, and the time that things take on a board. */
import type { Clock, Timer } from "../../../src/time/clock.ts";

/**
 * What sets the versions apart. `echo` is the size of the answer to CONFIG; without one, there are no
 * reports either. `intervalMs` is the interrupt endpoint's bInterval.
 */
export const VERSIONS = {
  "0.7": { name: "0.7.0", echo: 0, intervalMs: 16, keepsQueueOverReset: true, leaks: true },
  "0.8": { name: "0.8.0", echo: 5, intervalMs: 16, noNullAfterData: true },
  "0.9": { name: "0.9.0", echo: 6, intervalMs: 1, awaitsSelect: true },
  "master": { name: "0.9.1.22-f5ee", echo: 6, intervalMs: 1, awaitsSelect: true, mended: true },
};

export type FirmwareVersion = keyof typeof VERSIONS;

const F = [372, 372, 558, 744, 1116, 1488, 1860, 372, 372, 512, 768, 1024, 1536, 2048, 372, 372];
const D = [1, 1, 2, 4, 8, 16, 32, 64, 12, 20, 1, 1, 1, 1, 1, 1];
const CLOCKS_PER_MS = 3840;
export const DEFAULT_SPEED = 0x11;

export const divisorOf = (speed: number) => D[speed & 0xf];

/** The wire between modem and board. Without a clock, everything on it happens at once. */
export class SerialLine {
  /** F and D, as TA1 has them. */
  speed = DEFAULT_SPEED;
  readonly #timers = new Set<Timer>();

  constructor(readonly clock?: Clock) {}

  /** Calls `arrive` when `count` bytes have passed. */
  carry(count: number, arrive: () => void) {
    if (this.clock) this.afterEtu(12 * count, arrive);
    else arrive();
  }

  /** How many bytes have passed since `time`. */
  bytesSince(time: number) {
    return Math.floor((this.clock!.now() - time) / (12 * this.#etuMs));
  }

  get #etuMs() {
    return F[this.speed >> 4] / divisorOf(this.speed) / CLOCKS_PER_MS;
  }

  /** Never calls `action` without a clock. */
  afterEtu(etu: number, action: () => void): (Timer & { dueAt: number }) | undefined {
    const ms = etu * this.#etuMs;
    const timer = this.clock?.after(ms, () => this.#timers.delete(timer) && action());
    if (!timer) return undefined;
    this.#timers.add(timer);
    const cancel = () => this.#timers.delete(timer) && timer.cancel();
    return { cancel, dueAt: this.clock!.now() + ms };
  }

  /** A reset: what is under way never arrives. */
  cut() {
    for (const timer of this.#timers) timer.cancel();
    this.#timers.clear();
  }
}
