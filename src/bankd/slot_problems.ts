// The problems of a slot's reader and card, derived from what is known of them.
import type { ProblemScope } from "../problems/problem_set.ts";
import type { TrackedCard } from "./tracked_card.ts";

/** A swap of cards, a restart of pcscd or a failure that the first retry mends is no problem. */
export const SETTLE_MS = 3000;
/** Nor is a short run of another program. */
export const BUSY_MS = 10_000;

/** A card counts as mute while it takes longer than this to be powered and read. */
export const MUTE_MS = 8000;

/** Raises and clears the problems of a slot, to which `client` is mapped if it is given. */
export function updateSlotProblems(
  problems: ProblemScope,
  { state, isPresent, failure }: TrackedCard,
  client: string | undefined,
  isMute: boolean,
): void {
  const settled = { afterMs: SETTLE_MS };
  if (state?.noReader) problems.raise("noReader", state.noReader, settled);
  else problems.clear("noReader");

  const isEmpty = state && !isPresent && !state.noReader && state.noPcscd === undefined;
  if (isEmpty && client) problems.raise("noCard", { client }, settled);
  else problems.clear("noCard");

  if (isPresent && failure && failure.kind !== "busy") {
    const reason = failure.message.replace(/^./, (first) => first.toLowerCase());
    problems.raise("unusableCard", { reason }, failure.kind === "unusable" ? {} : settled);
  } else if (isPresent && isMute) problems.raise("unusableCard", { reason: "it does not answer" });
  else problems.clear("unusableCard");

  if (isPresent && state?.isBusy) problems.raise("cardBusy", {}, { afterMs: BUSY_MS });
  else problems.clear("cardBusy");
}
