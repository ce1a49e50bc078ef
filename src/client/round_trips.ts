/** Percentiles are over this many of the latest commands. */
const WINDOW = 1024;

export interface RoundTripSummary {
  count: number;
  sumMs: number;
  /** Null before the first answer. */
  p50Ms: number | null;
  p99Ms: number | null;
}

/** How long answers took, in constant memory. */
export class RoundTrips {
  readonly #latest = new Float32Array(WINDOW);
  #count = 0;
  #sumMs = 0;

  add(ms: number): void {
    this.#latest[this.#count++ % WINDOW] = ms;
    this.#sumMs += ms;
  }

  summary(): RoundTripSummary {
    const sorted = this.#latest.slice(0, this.#count).sort();
    const round = (ms: number): number => Math.round(ms * 1000) / 1000;
    const at = (share: number): number | null =>
      sorted.length === 0 ? null : round(sorted[Math.ceil(share * sorted.length) - 1]);
    return { count: this.#count, sumMs: round(this.#sumMs), p50Ms: at(0.5), p99Ms: at(0.99) };
  }
}
