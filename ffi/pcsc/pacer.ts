// While Workers' answers keep coming, Deno handles those and reads no socket. The commands that
// follow them pile up and start together, so a full rack falls into step, and every card waits for
// the whole bunch each time. A pause after a few answers lets the sockets in, and keeps cards apart.

/** A pause lasts about 1.5 ms, so this allows some 10,000 answers a second. */
const ACTIONS_PER_TURN = 16;

/** Runs actions in order: at once, unless there have just been many. */
export class Pacer {
  /** At most one for each call that is under way. */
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
