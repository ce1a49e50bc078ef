// How far to run ahead of the modem. Too little leaves it waiting for the link. Too much keeps the
// card busy after a miss, while an AUTHENTICATE may be waiting.
//
// The window is sized as in TCP's congestion control (RFC 5681): it grows with each hit, shrinks at
// a miss, and never exceeds the bandwidth-delay product.

/** The most commands that are sent ahead and not yet asked for. */
export const MAX_AHEAD = 64;
const FIRST_WINDOW = 8;
const MIN_WINDOW = 2;
/** A real card takes at least this long for a command, whatever the gaps between answers suggest. */
const MIN_CARD_MS = 4;
/** Commands that left within this time of each other queue at the card. */
const TOGETHER_MS = 1;

/** The latest few samples of a time. */
class Samples {
  readonly #values: number[] = [];
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  add(ms: number): void {
    if (this.#values.push(ms) > this.#limit) this.#values.shift();
  }

  /** The value that this share of the samples stays below; 0 while there are none. */
  quantile(share: number): number {
    const sorted = this.#values.toSorted((a, b) => a - b);
    return sorted[Math.floor((sorted.length - 1) * share)] ?? 0;
  }
}

/** Measures the link, the card and the modem, from the times that it is given. */
export class Pacing {
  readonly #latency = new Samples(5);
  readonly #cardTime = new Samples(15);
  readonly #modemTime = new Samples(15);
  #congestionWindow = FIRST_WINDOW;
  #last = { sentAt: -Infinity, answeredAt: -Infinity };

  /** How many commands may be ahead of the modem now. */
  get window(): number {
    return Math.min(this.#congestionWindow, this.#commandsPerRoundTrip);
  }

  /** How many follow-ups may be asked for now. None pay if the card is slower than the link. */
  get followUpWindow(): number {
    return this.rttInCommands < 2 ? 0 : this.#commandsPerRoundTrip;
  }

  /** How many commands the card could run in the time that the modem waits for one answer. */
  get rttInCommands(): number {
    // The lower quartile, since a busy host inflates some round trips.
    return this.#latency.quantile(0.25) / Math.max(this.#cardMs, MIN_CARD_MS);
  }

  /** An answer has come from the card. */
  answered(sentAt: number, answeredAt: number): void {
    const last = this.#last;
    // A command that found the link idle measures the round trip. Of two that left together, the
    // gap between the answers measures the card.
    if (sentAt >= last.answeredAt) this.#latency.add(answeredAt - sentAt);
    else if (sentAt - last.sentAt < TOGETHER_MS) this.#cardTime.add(answeredAt - last.answeredAt);
    this.#last = { sentAt, answeredAt };
  }

  /** The modem took this long from an answer to its next command. */
  modemTook(ms: number): void {
    this.#modemTime.add(ms);
  }

  /** A guess was right. */
  hit(): void {
    if (this.#congestionWindow < this.#commandsPerRoundTrip) this.#congestionWindow += 2;
  }

  /** The window falls to a quarter, or only by a quarter if just a length was wrong. */
  miss(onlyLengthWasWrong: boolean): void {
    const share = onlyLengthWasWrong ? 0.75 : 0.25;
    this.#congestionWindow = Math.max(MIN_WINDOW, Math.ceil(this.#congestionWindow * share));
  }

  /** The commands that the card and the modem get through in one round trip, and two to spare. */
  get #commandsPerRoundTrip(): number {
    const pace = Math.max(this.#cardMs, this.#modemTime.quantile(0.5), 0.1);
    return Math.min(Math.ceil(this.#latency.quantile(0.5) / pace) + 2, MAX_AHEAD);
  }

  /** The card's time for a command. It is the lower quartile, since network delays inflate some gaps. */
  get #cardMs(): number {
    return this.#cardTime.quantile(0.25);
  }
}
