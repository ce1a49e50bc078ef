import { RepeatFilter } from "../log/repeat_filter.ts";
import type { Log } from "../log/log.ts";
import { type Clock, systemClock } from "../time/clock.ts";
import { type Address, formatAddress } from "./address.ts";

/** For each cause and minute: 20 lines, of which 3 may have the same host and text. */
const LIMITS = { periodMs: 60_000, maxLines: 20, maxRepeats: 3 };
/** A healthy peer also hangs up, when it no longer needs the link. So these causes are no errors. */
const HANG_UPS = new Set(["abandoned", "leftSilently"]);

/**
 * Logs why peers are refused, at a bounded rate: a refused peer tries again for ever. Each cause has
 * its own limit, so that a flood of one kind hides no other. The rest is logged at debug level.
 */
export class RefusalLog {
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #byCause = new Map<string, RepeatFilter>();

  constructor(log: Log, clock: Clock = systemClock) {
    this.#log = log;
    this.#clock = clock;
  }

  /** `cause` is one of a few codes; `reason` is for people. */
  refused(peer: Address, cause: string, reason: string): void {
    const filter = this.#byCause.get(cause) ?? new RepeatFilter(LIMITS, this.#clock);
    this.#byCause.set(cause, filter);
    const level = filter.levelFor(
      `${peer.host} ${reason}`,
      HANG_UPS.has(cause) ? "notice" : "error",
    );
    this.#log[level](`Refusing ${formatAddress(peer)}: ${reason}`);
  }
}
