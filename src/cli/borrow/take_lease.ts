// Asks the server for a lease. The server keeps the queue, and holds the request open meanwhile.
import type { RestClient } from "../../api/client.ts";
import { REQUEST_TIMEOUT_MS, RestError } from "../../api/connection.ts";
import type { Condition } from "../../api/labels.ts";
import type { TakenLease } from "../../api/lists.ts";
import type { LeaseRefusal, LeaseRequest } from "../../api/types.ts";
import type { ClientSlot } from "../../rspro/messages.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { sleep } from "../../time/clock.ts";
import { problemLine } from "../output.ts";
import { BorrowError, EXIT, say } from "./report.ts";

/** A request that is open for this long is taken to be in the server's queue. */
const QUEUED_AFTER_MS = 200;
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
  const abandon = new AbortController();
  const stop = AbortSignal.any([signal, abandon.signal]);
  // An open request looks the same whether the job is in the queue or the server is hung, or not
  // ours. A second request tells which. Only a server that has answered it is waited for.
  let isQueued = false;
  const checkServer = setTimeout(() => {
    const name = clientSlotName(client);
    api.problems(name, { signal: stop }).then((problems) => {
      if (stop.aborted) return;
      isQueued = true;
      say(`Waiting until ${name} and a matching card are free`);
      for (const problem of problems) say(problemLine(problem));
    }, (error) => abandon.abort(error));
  }, QUEUED_AFTER_MS);
  try {
    const askedAt = performance.now();
    for (let waited: number | undefined;; waited = (performance.now() - askedAt) / 1000) {
      const waitMs = Math.max(0, Math.ceil(deadline - performance.now()));
      try {
        const limits = { timeoutMs: waitMs + REQUEST_TIMEOUT_MS, signal: stop };
        return await api.takeLease({ ...request, wait: waitMs / 1000, waited }, limits);
      } catch (error) {
        stop.throwIfAborted();
        if (!(error instanceof RestError)) throw error;
        const exitCode = REFUSAL_CODES.get(error.reason);
        if (exitCode) {
          throw new BorrowError(exitCode, error.serverText ?? error.message, { cause: error });
        }
        if (!(isQueued && error.isTransient && performance.now() < deadline)) throw error;
      }
      await sleep(RETRY_MS);
      stop.throwIfAborted();
    }
  } finally {
    clearTimeout(checkServer);
    abandon.abort();
  }
}

function groupByKey(conditions: Condition[]): LeaseRequest["where"] {
  const groups = [...Map.groupBy(conditions, ([key]) => key)];
  return Object.fromEntries(groups.map(([key, group]) => {
    const values = group.map(([, value]) => value);
    return [key, values.length === 1 ? values[0] : values];
  }));
}
