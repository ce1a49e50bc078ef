/** A seeded stream of choices. Each user has its own, so that timing does not change them. */
export class Random {
  #state: number;

  constructor(seed: number, stream: number) {
    this.#state = seed ^ Math.imul(stream + 1, 0x85ebca6b);
  }

  /** A whole number from `low` to `high`, both included (SplitMix32). */
  int(low: number, high: number) {
    let x = this.#state = this.#state + 0x9e3779b9 | 0;
    x = Math.imul(x ^ x >>> 16, 0x21f0aaad);
    x = Math.imul(x ^ x >>> 15, 0x735a2d97);
    return low + ((x ^ x >>> 15) >>> 0) % (high - low + 1);
  }

  pick<T>(items: readonly T[]) {
    return items[this.int(0, items.length - 1)];
  }

  hex(length: number) {
    return Uint8Array.from({ length }, () => this.int(0, 255)).toHex();
  }
}
