// The paths for borrowing cards. The borrow token may use all of these.

import type { Entry } from "../maps/map_table.ts";
import { type Call, type Routes, untilWithdrawn } from "./call.ts";
import { HttpError } from "./guards.ts";
import { parseJob, readJson } from "./requests.ts";
import { leaseRow } from "./views.ts";

async function take({ server, body, by, request: { signal } }: Call): Promise<Response> {
  const job = readJson(body, "lease", (json) => parseJob(json, by));
  const gone = new HttpError(400, "The caller has gone");
  if (signal.aborted) throw gone;
  const { promise, resolve } = Promise.withResolvers<Entry | Error>();
  const waiting = server.leases.request({ ...job, by }, resolve);
  signal.addEventListener("abort", () => {
    waiting[Symbol.dispose]();
    resolve(gone);
  });
  const outcome = await promise;
  if (outcome instanceof Error) throw outcome;
  return Response.json(leaseRow(outcome), { status: 201 });
}

async function giveBack({ server, id, by }: Call): Promise<Response> {
  const entry = server.leases.giveBack(id, by);
  await untilWithdrawn(server, [entry]);
  return Response.json({ removed: 1 });
}

export const LEASE_ROUTES: Routes = {
  "/leases": {
    GET: ({ server, isBorrower }) =>
      Response.json({ leases: server.table.leases().map((entry) => leaseRow(entry, isBorrower)) }),
    POST: take,
  },
  "/leases/ID": {
    PUT: ({ server, id }) => Response.json(leaseRow(server.leases.renew(id))),
    DELETE: giveBack,
  },
};
