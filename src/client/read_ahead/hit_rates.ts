/** What a class of predictions is credited with before any has been checked. */
const PRIOR_HITS = 3;
/** Each new sample makes the earlier ones count this much, so that the rate follows a change. */
const DECAY = 0.97;

/** How often each class of predictions has lately been right for one card. */
export class HitRates {
  readonly #counts = new Map<string, { hits: number; total: number }>();

  add(name: string, isHit: boolean): void {
    const { hits, total } = this.#counts.get(name) ?? { hits: PRIOR_HITS, total: PRIOR_HITS };
    this.#counts.set(name, { hits: hits * DECAY + Number(isHit), total: total * DECAY + 1 });
  }

  /** From 0 to 1. */
  of(name: string): number {
    const counts = this.#counts.get(name);
    return counts ? counts.hits / counts.total : 1;
  }
}
