// The least that a start-up can cost, as shares of its commands.

import { canReadAhead, stepAfter } from "../../src/iso7816/read_ahead_rules.ts";
import type { Trace } from "./trace.ts";

/** The share that must wait for a round trip: what may not go ahead, and what follows that. */
export function mustWait({ steps }: Trace) {
  let last;
  const waiting = steps.filter(({ command }) => {
    const before = last;
    last = stepAfter(before, Uint8Array.fromHex(command));
    return !before || !canReadAhead(before.kind) || !canReadAhead(last.kind);
  });
  return waiting.length / steps.length;
}

/** The share of SELECTs. */
export function selects({ steps }: Trace) {
  return steps.filter(({ command }) => /^..a4/.test(command)).length / steps.length;
}
