// While Workers' answers keep coming, Deno handles those and reads no socket. The commands that
// follow them pile up and start together, so a full rack works in batches, and every card waits for
// the whole batch each time. Yielding to the event loop after a few answers lets it read the sockets.

/** Yielding takes about 1.5 ms, so this allows some 10,000 answers a second. */
const ACTIONS_PER_TURN = 16;

/** Runs actions in order: at once, unless there have just been many. */
export class Pacer {
  /** The queued actions: at most one for each call that is under way. */
  readonly #waiting: (() => void)[] = [];
  #ranThisTurn = 0;

  run(action: () => void): void {
    this.#waiting.push(action);
    this.#runSome();
  }

  #runSome(): void {
    while (this.#waiting.length > 0 && this.#ranThisTurn < ACTIONS_PER_TURN) {
      if (this.#ranThisTurn++ === 0) setTimeout(() => this.#nextTurn(), 0);
      this.#waiting.shift()!();
    }
  }

  #nextTurn(): void {
    this.#ranThisTurn = 0;
    this.#runSome();
  }
}
