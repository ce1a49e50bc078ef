// Asks the server for a lease. The server keeps the queue, and holds the request open meanwhile.
import type { RestClient } from "../../api/client.ts";
import { REQUEST_TIMEOUT_MS, RestError } from "../../api/connection.ts";
import type { Condition } from "../../api/labels.ts";
import type { TakenLease } from "../../api/lists.ts";
import type { LeaseRefusal, LeaseRequest } from "../../api/types.ts";
import type { ClientSlot } from "../../rspro/messages.ts";
import { sleep } from "../../time/clock.ts";
import { BorrowError, EXIT, say } from "./report.ts";

const RETRY_MS = 250;
const REFUSAL_CODES = new Map<string | undefined, number>(Object.entries(
  {
    noMatch: EXIT.noMatch,
    noneFree: EXIT.notFree,
    clientTaken: EXIT.notFree,
    wrongPin: EXIT.server,
  } satisfies Record<LeaseRefusal, number>,
));

/** Which card a job wants, for which modem. `ttl` is in seconds. */
export interface Wish {
  client: ClientSlot;
  where: Condition[];
  owner: string;
  ttl: number;
}

/**
 * Waits for a lease until `deadline`, a time of `performance.now()`. If the server goes away during
 * the wait, it is asked again once it is back. Throws BorrowError, RestError or the signal's reason.
 */
export async function takeLease(
  api: RestClient,
  { client, where, owner, ttl }: Wish,
  deadline: number,
  signal: AbortSignal,
): Promise<TakenLease> {
  const request = { client, where: groupByKey(where), owner, ttl };
  // The first request does not wait. So a wrong address shows at once, and the user learns what the
  // job waits for.
  let hasAnswered = false;
  for (;;) {
    const waitMs = hasAnswered ? Math.max(0, Math.ceil(deadline - performance.now())) : 0;
    try {
      const limits = { timeoutMs: waitMs + REQUEST_TIMEOUT_MS, signal };
      return await api.takeLease({ ...request, wait: waitMs / 1000 }, limits);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof RestError)) throw error;
      const exitCode = REFUSAL_CODES.get(error.reason);
      const hasTime = performance.now() < deadline;
      if (exitCode === EXIT.notFree && hasTime && !hasAnswered) {
        hasAnswered = true;
        say(`Waiting: ${error.serverText}`);
        continue;
      }
      if (exitCode) throw new BorrowError(exitCode, error.serverText ?? error.message);
      if (!(hasAnswered && hasTime && error.isTransient)) throw error;
    }
    await sleep(RETRY_MS);
    signal.throwIfAborted();
  }
}

function groupByKey(conditions: Condition[]): LeaseRequest["where"] {
  const groups = [...Map.groupBy(conditions, ([key]) => key)];
  return Object.fromEntries(groups.map(([key, group]) => {
    const values = group.map(([, value]) => value);
    return [key, values.length === 1 ? values[0] : values];
  }));
}
