/** For this long an outage is taken to be a restart, and retried often. */
const EAGER_MS = 30_000;
/** This delay is short enough that a link is up again within a second of the peer's return. */
const EAGER_DELAY_MS = 800;
const MAX_DELAY_MS = 10_000;
/** A link that lasted this long ends the outage; a shorter one is part of it. */
const STABLE_MS = 5_000;

/** The delays between attempts to connect. */
export class Backoff {
  #outageSince: number | undefined;
  #upSince: number | undefined;

  connected(now: number): void {
    this.#upSince = now;
  }

  /** How long to wait after a failure at `now`. `random` (0-1) keeps many clients out of step. */
  delay(now: number, random: number): number {
    const wasStable = this.#upSince !== undefined && now - this.#upSince >= STABLE_MS;
    this.#upSince = undefined;
    if (this.#outageSince === undefined || wasStable) {
      this.#outageSince = now;
      return 0;
    }
    const late = Math.max(0, now - this.#outageSince - EAGER_MS);
    return Math.min(MAX_DELAY_MS, EAGER_DELAY_MS + late / 4) * (0.5 + random / 2);
  }
}
