// The steps of "borrow": take a lease, wait for the modem, run the command, and end the lease.
import type { RestClient } from "../../api/client.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { type ReadyState, waitUntilReady } from "../readiness.ts";
import { HeldLease } from "./held_lease.ts";
import { Job } from "./job.ts";
import { BorrowError, EXIT, say } from "./report.ts";
import { takeLease, type Wish } from "./take_lease.ts";

export interface BorrowSettings extends Wish {
  /** Covers the wait for a lease and that for the modem. */
  waitMs: number;
  ready: ReadyState;
  commandLine: string[];
}

/** Resolves to the command's exit code. Throws BorrowError or RestError. */
export async function borrow(api: RestClient, settings: BorrowSettings): Promise<number> {
  const { client, ttl, waitMs, ready, commandLine } = settings;
  const deadline = performance.now() + waitMs;
  const clientName = clientSlotName(client);
  const job = new Job();
  const { id, iccid } = await takeLease(api, settings, deadline, job.interrupted);
  const lease = new HeldLease(api, id, ttl * 1000);
  let exitCode: number;
  try {
    say(`Lent ${iccid} to ${clientName}`);
    const stop = AbortSignal.any([job.interrupted, lease.lost]);
    const obstacles = await waitUntilReady(api, { iccid, client }, ready, deadline, stop);
    stop.throwIfAborted();
    if (obstacles.length > 0) {
      const summary = `${clientName} was not ready within ${waitMs / 1000} s.`;
      throw new BorrowError(EXIT.notReady, [summary, ...obstacles].join("\n"));
    }
    const variables = { REMSIM_ICCID: iccid, REMSIM_CLIENT: clientName };
    exitCode = await job.run(commandLine, variables, lease.lost);
  } finally {
    await lease.end();
  }
  // A command that ran without its card for a while has not passed, whatever it says.
  lease.lost.throwIfAborted();
  return exitCode;
}
