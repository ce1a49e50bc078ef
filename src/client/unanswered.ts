/** Room for a read-ahead chain behind a dropped one, and for commands that resets overtook. */
export const MAX_UNANSWERED = 256;

interface Entry<Ticket> {
  /** Gone once nobody waits for the answer. */
  ticket?: Ticket;
  deadline: number;
}

/**
 * The commands that a bankd owes an answer. Answers carry no id, so order is all that ties one to
 * its command: an abandoned command keeps its place until its answer has come and gone.
 */
export class Unanswered<Ticket> {
  #entries: Entry<Ticket>[] = [];
  #inDoubt = false;

  get length(): number {
    return this.#entries.length;
  }

  /** When the oldest command times out. */
  get deadline(): number {
    return this.#entries.length > 0 ? this.#entries[0].deadline : Infinity;
  }

  /**
   * Whether an answer could reach the wrong command. If one has gone missing, each later one lands
   * a place too early, which matters only when two commands are awaited.
   */
  get ambiguous(): boolean {
    return this.#inDoubt && this.#entries.filter((entry) => "ticket" in entry).length > 1;
  }

  add(ticket: Ticket, deadline: number): void {
    this.#entries.push({ ticket, deadline });
  }

  /** Takes the oldest command off, as its answer has come. The card can only now begin the next. */
  shift(nextDeadline: number): { ticket?: Ticket } | undefined {
    if (this.#entries.length > 1) this.#entries[1].deadline = nextDeadline;
    else this.#inDoubt = false;
    return this.#entries.shift();
  }

  /** Something unusable came that may have been an answer. The oldest waits until `deadline`. */
  doubt(deadline: number): void {
    if (this.#entries.length === 0) return;
    this.#inDoubt = true;
    this.#entries[0].deadline = Math.min(this.deadline, deadline);
  }

  /** Stops waiting for every answer, and returns who did. */
  abandon(): Ticket[] {
    const tickets = this.#entries.filter((entry) => "ticket" in entry).map(({ ticket }) => ticket!);
    this.#entries = this.#entries.map(({ deadline }) => ({ deadline }));
    return tickets;
  }

  /** Forgets all: the link that owed the answers is gone. */
  clear(): void {
    this.#entries = [];
    this.#inDoubt = false;
  }
}
