// During a ride-out a link gives up an unanswered dial quickly, to catch the network's return. If all
// slots of a rack did that, a bankd that is only slow would get several handshakes for each, and grow
// slower still. So the links of one process to one address take turns: together they repeat dials at
// the rate of a single link, until one of them is answered.

import type { Clock, Timer } from "../time/clock.ts";

/** The time between turns. */
export const FAST_REDIAL_MS = 400;
/** After an answer, the dials under way get at least this long to be answered too. */
const MIN_ANSWER_GAP_MS = 250;

/** A link that wants to dial again. */
export interface Redialler {
  /** When its last dial began, if that may still be answered. */
  diallingSince: number | undefined;
  dial(): void;
}

/** A queue is dropped when it is empty and idle. */
const queues = new WeakMap<Clock, Map<string, RedialQueue>>();

export class RedialQueue {
  readonly #clock: Clock;
  readonly #onIdle: () => void;
  /** In the order of their turns. */
  readonly #waiting = new Set<Redialler>();
  /** Runs until the next turn. */
  #timer: Timer | undefined;
  /** Set while answers come. Dials that have none by then were lost in the outage. */
  #answersDueBy: number | undefined;
  #answeredAt = -Infinity;

  private constructor(clock: Clock, onIdle: () => void) {
    this.#clock = clock;
    this.#onIdle = onIdle;
  }

  /** The queue of all links that run on `clock` and dial `address`. Use it at once. */
  static for(clock: Clock, address: string): RedialQueue {
    const byAddress = queues.get(clock) ?? new Map<string, RedialQueue>();
    const queue = byAddress.get(address) ?? new RedialQueue(clock, () => byAddress.delete(address));
    queues.set(clock, byAddress.set(address, queue));
    return queue;
  }

  /** Lets `link` dial when its turn comes, which may be before this returns. */
  join(link: Redialler): Timer {
    this.#waiting.add(link);
    // A dial that has failed, or is newer than the last answer, shows that the outage is not over.
    const isNews = (link.diallingSince ?? Infinity) >= this.#answeredAt;
    if (!this.#timer || (isNews && this.#answersDueBy !== undefined)) {
      this.#answersDueBy = undefined;
      this.#giveTurn();
    }
    return { cancel: () => this.#waiting.delete(link) };
  }

  /** The peer has answered a dial after `tookMs`, so it can be reached again. */
  onAnswer(tookMs: number): void {
    const now = this.#answeredAt = this.#clock.now();
    const dueBy = now + Math.max(MIN_ANSWER_GAP_MS, tookMs);
    this.#answersDueBy = Math.max(this.#answersDueBy ?? 0, dueBy);
    this.#nextTurnIn(this.#answersDueBy - now);
    this.#release([...this.#waiting].filter(({ diallingSince }) => diallingSince === undefined));
  }

  #giveTurn(): void {
    const links = [...this.#waiting].slice(0, this.#answersDueBy === undefined ? 1 : Infinity);
    this.#timer?.cancel();
    this.#timer = this.#answersDueBy = undefined;
    if (links.length === 0) return this.#onIdle();
    this.#nextTurnIn(FAST_REDIAL_MS);
    this.#release(links);
  }

  #release(links: Redialler[]): void {
    for (const link of links) if (this.#waiting.delete(link)) link.dial();
  }

  #nextTurnIn(delayMs: number): void {
    this.#timer?.cancel();
    this.#timer = this.#clock.after(delayMs, () => this.#giveTurn());
  }
}
