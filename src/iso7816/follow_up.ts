// Follow-ups: the commands that a card's answer itself suggests. They are GET RESPONSE after 61xx, then
// the content that an FCP describes, record by record. Our bankd runs them when a client asks, and
// the client uses the same rule to see whether its modem would want them.

import type { Fcp } from "./fcp.ts";
import { canReadAhead, type Step, stepAfter } from "./read_ahead_rules.ts";
import { isSuccess, pendingLength } from "./status_words.ts";
import { expectedLength, INS, statusWord } from "./tpdu.ts";

/** Modems read a long transparent file in pieces of this size. */
const PIECE_BYTES = 255;
/** A shorter read is taken to be all that the modem wants of its file. */
const MIN_PIECE_BYTES = 128;
const MAX_RECORD = 254;
const ABSOLUTE_MODE = 0x04;

/**
 * Whether `next` may run as a follow-up of `step`, which got `response`. A follow-up stays on the
 * channel and in the current file, so that it changes nothing but the pending response.
 */
export function mayFollowUp(step: Step, response: Uint8Array, next: Step): boolean {
  return canReadAhead(step.kind) && isSuccess(statusWord(response)) &&
    next.command[0] === step.command[0] && (next.kind === "read" || next.kind === "getResponse");
}

/** The follow-up of `step`, if it has one. `fcp` is that of the EF that is current after it. */
export function followUpOf(
  step: Step,
  response: Uint8Array,
  fcp: Fcp | undefined,
): Step | undefined {
  const header = suggestedHeader(step, response, fcp);
  const next = header && stepAfter(step, Uint8Array.of(step.command[0], ...header));
  return next && mayFollowUp(step, response, next) ? next : undefined;
}

/** INS, P1, P2 and P3 of the command that a modem is likely to send next. */
function suggestedHeader(
  { command }: Step,
  response: Uint8Array,
  fcp: Fcp | undefined,
): number[] | undefined {
  const [, ins, p1, p2, p3] = command;
  const pending = pendingLength(statusWord(response));
  if (pending !== undefined) return [INS.getResponse, 0, 0, pending];
  if (ins === INS.readRecord) {
    return p1 < (fcp?.recordCount ?? MAX_RECORD) ? [ins, p1 + 1, ABSOLUTE_MODE, p3] : undefined;
  }
  if (!fcp?.unitLength) return undefined;
  const { unitLength, recordCount } = fcp;
  if (ins === INS.getResponse) {
    if (recordCount === undefined) return [INS.readBinary, 0, 0, Math.min(unitLength, PIECE_BYTES)];
    return unitLength <= 0xff ? [INS.readRecord, 1, ABSOLUTE_MODE, unitLength] : undefined;
  }
  const piece = expectedLength(command);
  const offset = (p1 < 0x80 ? p1 << 8 | p2 : p2) + piece;
  if (ins !== INS.readBinary || piece < MIN_PIECE_BYTES || offset >= unitLength) return undefined;
  return [ins, offset >> 8, offset & 0xff, Math.min(unitLength - offset, piece) & 0xff];
}
