import type { ProblemSet } from "../problems/problem_set.ts";
import type { Inventory } from "./cards/inventory.ts";
import type { LabelTable } from "./cards/label_table.ts";
import type { Allocator } from "./maps/allocator.ts";
import type { MapTable } from "./maps/map_table.ts";
import type { BankPeer } from "./peers/bank_peer.ts";
import type { ClientPeer } from "./peers/client_peer.ts";
import type { RememberedPeers } from "./peers/remembered_peers.ts";

/** What the server knows of its site. Problems, leases and the REST API's lists follow from it. */
export interface SiteView {
  readonly table: MapTable;
  readonly allocator: Allocator;
  readonly inventory: Inventory;
  readonly labels: LabelTable;
  readonly remembered: RememberedPeers;
  readonly problems: ProblemSet;
  /** The connected client slots, by a name such as `C23:0`. */
  readonly clients: ReadonlyMap<string, ClientPeer>;
  /** The connected banks, by id. */
  readonly banks: ReadonlyMap<number, BankPeer>;
}
