/** The limit leaves room for read-ahead's guesses behind dropped ones, and for what resets overtook. */
export const MAX_UNANSWERED = 256;

interface Entry<Ticket> {
  /** The ticket is removed once nobody waits for the answer. */
  ticket?: Ticket;
  deadline: number;
  /** How many more follow-ups the bankd may answer in this place. */
  followUps: number;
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
   * a place too early, which matters only when two answers may be awaited.
   */
  get ambiguous(): boolean {
    if (!this.#inDoubt) return false;
    const awaited = this.#entries.filter((entry) => "ticket" in entry);
    return awaited.length > 1 || awaited.some(({ followUps }) => followUps > 0);
  }

  /** Whether the next answer may announce a follow-up. */
  get allowsFollowUp(): boolean {
    return this.#entries.length > 0 && this.#entries[0].followUps > 0;
  }

  add(ticket: Ticket, deadline: number, followUps = 0): void {
    this.#entries.push({ ticket, deadline, followUps });
  }

  /** The oldest command's answer has come, and a follow-up takes its place. */
  renew(deadline: number): { ticket?: Ticket } {
    const [entry] = this.#entries;
    entry.followUps--;
    entry.deadline = deadline;
    return entry;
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

  /** Stops waiting for every answer, and returns the tickets of those that were awaited. */
  abandon(): Ticket[] {
    const tickets = this.#entries.filter((entry) => "ticket" in entry).map(({ ticket }) => ticket!);
    this.#entries = this.#entries.map(({ deadline, followUps }) => ({ deadline, followUps }));
    return tickets;
  }

  /** Forgets every command, since the link that owed the answers is gone. */
  clear(): void {
    this.#entries = [];
    this.#inDoubt = false;
  }
}
