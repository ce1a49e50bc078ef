import type { Log } from "../log/log.ts";
import { type Clock, systemClock } from "../time/clock.ts";
import { type Address, formatAddress } from "./address.ts";

const PERIOD_MS = 60_000;
/** In each period: the lines for one cause, and those among them that repeat a host and a text. */
const MAX_PER_CAUSE = 20;
const MAX_REPEATS = 3;

/**
 * Logs why peers are refused, at a bounded rate: a refused peer tries again for ever. Each cause has
 * its own allowance, so that a flood of one kind hides no other. The rest is logged at debug level.
 */
export class RefusalLog {
  readonly #log: Log;
  readonly #clock: Clock;
  /** What was logged in this period, by cause. */
  readonly #logged = new Map<string, string[]>();
  #periodEnd = -Infinity;

  constructor(log: Log, clock: Clock = systemClock) {
    this.#log = log;
    this.#clock = clock;
  }

  /** `cause` is one of a few codes; `reason` is for people. */
  refused(peer: Address, cause: string, reason: string): void {
    if (this.#clock.now() >= this.#periodEnd) {
      this.#logged.clear();
      this.#periodEnd = this.#clock.now() + PERIOD_MS;
    }
    const logged = this.#logged.get(cause) ?? [];
    const entry = `${peer.host} ${reason}`;
    const repeats = logged.filter((other) => other === entry).length;
    const line = `Refusing ${formatAddress(peer)}: ${reason}`;
    if (logged.length >= MAX_PER_CAUSE || repeats >= MAX_REPEATS) return this.#log.debug(line);
    this.#logged.set(cause, [...logged, entry]);
    this.#log.error(line);
  }
}
