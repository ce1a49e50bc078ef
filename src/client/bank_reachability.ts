// Raises bankUnreachable while a mapped slot cannot use its bankd. It sees the link as the session
// does, so an outage that is being ridden out never reaches it.

import type { ProblemScope, RaiseOptions } from "../problems/problem_set.ts";
import type { LinkFailure, LinkState } from "../rspro/uplink.ts";

export const UNREACHABLE_AFTER_MS = 5000;
/** A link that ends sooner than this after its welcome has not mended anything. */
const STABLE_MS = 1000;
const NO_ANSWER_YET = "it has not answered";
/** Failures that a wrong address causes, unlike a refusal by the bankd or of its certificate. */
const NOBODY_THERE = /Connection refused|no answer|not answered|unreachable|No route|timed out/i;

export class BankReachability {
  readonly #problems: ProblemScope;
  /** Of the mapped bankd. */
  #address: string | undefined;
  #reason = NO_ANSWER_YET;
  #connectedAt: number | undefined;
  /** Whether a TCP connection has ever come about, so that the address is right. */
  #everReached = false;
  #lastLinkWasBrief = false;

  constructor(problems: ProblemScope) {
    this.#problems = problems;
  }

  /** The slot is about to dial a bankd at `address`, or has been unmapped. */
  onMapping(address: string | undefined): void {
    this.#problems.clear("bankUnreachable");
    this.#everReached &&= address === this.#address;
    this.#address = address;
    this.#reason = NO_ANSWER_YET;
    this.#connectedAt = undefined;
    this.#lastLinkWasBrief = false;
    this.#raise();
  }

  onState(state: LinkState, failure: LinkFailure | undefined, now: number): void {
    this.#everReached ||= state === "ESTABLISHED" || state === "CONNECTED";
    if (state === "CONNECTED") {
      this.#connectedAt = now;
      // A bankd that accepts and closes again and again must not clear the problem each time.
      if (this.#lastLinkWasBrief) this.#raise({ forMs: STABLE_MS });
      else this.#problems.clear("bankUnreachable");
    } else if (state !== "INIT") {
      if (this.#connectedAt !== undefined) {
        this.#lastLinkWasBrief = now - this.#connectedAt < STABLE_MS;
        this.#connectedAt = undefined;
      } else if (state === "REESTABLISH_DELAY") this.#lastLinkWasBrief = false;
      this.#reason = failure?.reason ?? this.#reason;
      this.#raise();
    }
  }

  #raise(options?: RaiseOptions): void {
    if (this.#address === undefined) return;
    const needsAdvertise = !this.#everReached && NOBODY_THERE.test(this.#reason);
    // The problem's text has advice of its own for these.
    const reason = NOBODY_THERE.test(this.#reason)
      ? this.#reason.replace(/; check .*/, "")
      : this.#reason;
    const details = { address: this.#address, reason, needsAdvertise };
    this.#problems.raise("bankUnreachable", details, { afterMs: UNREACHABLE_AFTER_MS, ...options });
  }
}
