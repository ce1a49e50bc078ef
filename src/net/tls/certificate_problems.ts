// The problems that certificates cause: a peer's that we refuse, and our own that is about to end.

import type { ProblemScope } from "../../problems/problem_set.ts";
import { type Clock, timeOfDay, type Timer } from "../../time/clock.ts";
import type { Address } from "../address.ts";
import type { Transport } from "../transport.ts";
import { describeNames } from "./names.ts";

const REFUSAL_SHOWN_MS = 60_000;
const EXPIRY_WARNING_MS = 30 * 24 * 3600_000;
/** The end is looked at again this often, since the time of day may be set at any moment. */
const EXPIRY_CHECK_MS = 10_000;

/** Raises certRefused for a minute. `names` are those that the certificate claims. */
export function raiseCertRefused(
  problems: ProblemScope | undefined,
  { names, peer, reason }: { names: string[]; peer: Address; reason: string },
): void {
  // A refused peer dials from a new port each time, which would make each refusal a new text.
  const details = { name: describeNames(names), address: peer.host, reason };
  problems?.raise("certRefused", details, { forMs: REFUSAL_SHOWN_MS });
}

/**
 * Keeps certExpiring up to date for the identity of `transport`, also when that is replaced, until
 * the result is disposed of. Does nothing for a transport without an identity.
 */
export function watchExpiry(
  transport: Transport,
  problems: ProblemScope,
  clock: Clock,
): Disposable {
  let timer: Timer | undefined;
  const check = (): void => {
    timer?.cancel();
    if (!transport.validity) return;
    const { ownEndsAt, authorityEndsAt } = transport.validity;
    const end = Math.min(ownEndsAt, authorityEndsAt);
    if (end - timeOfDay(clock) > EXPIRY_WARNING_MS) problems.clear("certExpiring");
    else {
      const endsAt = new Date(end).toISOString().replace(".000", "");
      problems.raise("certExpiring", { isAuthority: authorityEndsAt <= ownEndsAt, endsAt });
    }
    timer = clock.after(EXPIRY_CHECK_MS, check);
  };
  const watching = transport.watchIdentity?.(check);
  check();
  return {
    [Symbol.dispose](): void {
      timer?.cancel();
      watching?.[Symbol.dispose]();
    },
  };
}
