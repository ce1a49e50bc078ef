// Waits until a modem uses the card that it has been given, for "map add --wait" and "borrow".
import type { Limits, RestClient } from "../api/client.ts";
import { REQUEST_TIMEOUT_MS, RestError } from "../api/connection.ts";
import type { Condition } from "../api/labels.ts";
import type { CardRow } from "../api/types.ts";
import type { CardMap } from "../rspro/slot_map.ts";
import { bankSlotName, clientSlotName, sameClientSlot } from "../rspro/slots.ts";
import { sleep } from "../time/clock.ts";
import { problemLine } from "./output.ts";

/** A shell is ready in milliseconds and a modem in many seconds, so the polls slow down. */
const FIRST_POLL_MS = 10;
const SLOWEST_POLL_MS = 250;
/** The least time that a request gets, however near the deadline is. */
const MIN_REQUEST_MS = 2000;

/** The client has the `card`, the modem has sent it `commands`, or the card has `authenticated`. */
export type ReadyState = "card" | "commands" | "authenticated";

/**
 * Resolves to an empty list once the modem is ready. At `deadline`, a time of `performance.now()`,
 * it resolves to lines that tell the user what is in the way. Throws RestError if the server refuses
 * or is still away at the deadline, and the signal's reason when that is aborted.
 */
export async function waitUntilReady(
  api: RestClient,
  map: CardMap,
  state: ReadyState,
  deadline: number,
  signal?: AbortSignal,
): Promise<string[]> {
  const where: Condition = "bank" in map ? ["bank", bankSlotName(map.bank)] : ["iccid", map.iccid];
  const client = clientSlotName(map.client);
  const leftMs = (): number => deadline - performance.now();
  const limits = (): Limits => ({
    timeoutMs: Math.min(Math.max(leftMs(), MIN_REQUEST_MS), REQUEST_TIMEOUT_MS),
    signal,
  });
  for (let pauseMs = FIRST_POLL_MS;; pauseMs = Math.min(2 * pauseMs, SLOWEST_POLL_MS)) {
    const isLastPoll = leftMs() <= 0;
    try {
      const cards = await api.cards([where], limits());
      const missing = whatIsMissing(cards, map, state);
      if (missing === undefined) return [];
      if (isLastPoll) return [missing, ...(await api.problems(client, limits())).map(problemLine)];
    } catch (error) {
      signal?.throwIfAborted();
      if (leftMs() <= 0 || !(error instanceof RestError && error.isTransient)) throw error;
    }
    await sleep(Math.max(0, Math.min(pauseMs, leftMs())));
    signal?.throwIfAborted();
  }
}

/** How far the client has got with its card, as a sentence. Undefined if it is ready. */
function whatIsMissing(cards: CardRow[], map: CardMap, state: ReadyState): string | undefined {
  const client = clientSlotName(map.client);
  const name = "bank" in map ? `in ${bankSlotName(map.bank)}` : map.iccid;
  if (cards.length === 0) return `No connected bank has the card ${name}.`;
  const uncounted = `The bankd of the card ${name} counts no commands: it is Osmocom's, or older.`;
  if (cards.every(({ inUse }) => inUse === null)) return uncounted;
  const card = cards.find(({ usedBy, inUse, commands, client: mapped }) => {
    // An older bankd of ours tells that the card is in use, but not by whom.
    const user = commands === null && inUse ? mapped : usedBy;
    return user && sameClientSlot(user, map.client);
  });
  if (!card) return `${client} has not got the card ${name}; check that its client is running.`;
  if (state === "card") return undefined;
  if (card.commands === null) return uncounted;
  if (!card.commands) return `${client} has the card ${name}, but has sent it no command.`;
  if (state === "commands" || card.authenticated) return undefined;
  return `${client} has sent the card ${name} commands, but it has not authenticated.`;
}
