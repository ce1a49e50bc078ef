/** How many errors in a row are retried at once. */
const PROMPT_ROUNDS = 3;
/** The pause before each later retry. */
const PAUSE_MS = 100;
/** Retries until an endpoint counts as broken: about 2 s, longer than a hub takes to see an unplug. */
const MAX_ROUNDS = 24;
/** An error after this much quiet begins a new count. */
const QUIET_MS = 1000;

/** Paces an endpoint's recovery from transfer errors, so that it neither spins nor goes on for ever. */
export class UsbRetry {
  #rounds = 0;
  #lastAt = -Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** Runs `again`, now or after a pause. Gives false instead when there were too many errors. */
  schedule(again: () => void): boolean {
    const now = performance.now();
    this.#rounds = now - this.#lastAt > QUIET_MS ? 1 : this.#rounds + 1;
    this.#lastAt = now;
    if (this.#rounds > MAX_ROUNDS) return false;
    if (this.#rounds <= PROMPT_ROUNDS) again();
    else this.#timer = setTimeout(again, PAUSE_MS);
    return true;
  }

  /** A transfer succeeded. */
  succeeded(): void {
    this.#rounds = 0;
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }
}
