// The phases of a command and their time limits. The table at the top of t0.ts explains them.

import type { Reply } from "./t0_replies.ts";

/**
 * How long a header waits when it is unclear whether the modem still does. That leaves a modem time
 * for a reset, an ATR and its next header, and still answers within 0.35 s on a host that stalls.
 */
export const GRACE_MS = 180;
/** A modem that has sent no data by now is probably waiting for the card's. */
export const HINT_AFTER_MS = 1500;
/** By now no data will come. */
export const DATA_TIMEOUT_MS = 10_000;
/** Even after USB errors, no report is this far behind the data. */
export const LATE_REPORT_MS = 1000;
/** A modem that has reset its card and said nothing for this long is waiting for an answer. */
export const SILENCE_MS = 10_000;
/** How long a modem whose header we found on the board has to show that it was reset since. */
export const INHERITED_MS = 1000;

/** The firmware's first NULL byte comes no sooner than this, at the default speed and after a PPS. */
export const FIRST_NULL_MS = { default: 300, fast: 5 } as const;

export interface Held {
  kind: "held";
  deadline: number;
  /** The header, and any data that came unasked. */
  command: Uint8Array;
  /** It does not run sooner, so that a modem that was reset can still replace it. */
  notBefore: number;
  /** Every reset before the header has been reported. */
  settled: boolean;
  /** The status that ends the wait has been asked for. */
  asked: boolean;
}

export type Phase =
  | { kind: "idle" | "forwarded" | "cut" | "inherited"; deadline: number }
  | Held
  | { kind: "receiving"; deadline: number; command: Uint8Array; hinted: boolean }
  | { kind: "checking"; deadline: number; reply: Reply; ins: number };

export const IDLE: Phase = { kind: "idle", deadline: Infinity };

/** Whether a command is under way that we have yet to answer. */
export function awaitsReply({ kind }: Phase): boolean {
  return kind !== "idle" && kind !== "cut" && kind !== "inherited";
}
