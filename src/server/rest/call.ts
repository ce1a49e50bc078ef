// What a route gets, and what it is.

import type { Entry } from "../maps/map_table.ts";
import type { Server } from "../server.ts";

/** A removal is answered after its bankd's acknowledgement, if that comes within this time. */
const REMOVAL_WAIT_MS = 250;

/** A request that has passed the guards. */
export interface Call {
  server: Server;
  /** The last part of a path such as `/banks/1`. */
  id: string;
  query: URLSearchParams;
  body: Uint8Array;
  /** The caller's address. */
  by: string;
  /** Whether the caller has only the borrow token, and so must not see the ids of leases. */
  isBorrower: boolean;
  /** Its signal tells when the caller has gone. */
  request: Request;
}

/** The actions of each path under the API's prefix, by method. */
export type Routes = Record<string, Record<string, (call: Call) => Response | Promise<Response>>>;

/** Resolves once the cards of removed maps are out of their clients' reach, unless a bankd is slow. */
export async function untilWithdrawn(server: Server, entries: Entry[]): Promise<void> {
  const pending = entries.flatMap(({ assignment }) => assignment ?? []);
  await server.until(() => {
    // This runs at every answer of a bankd, so an assignment that is done is not looked at again.
    while (pending.at(-1)?.announced === false) pending.pop();
    return pending.length === 0;
  }, REMOVAL_WAIT_MS);
}
