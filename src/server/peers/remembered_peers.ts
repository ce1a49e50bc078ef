import { parseClientSlotName } from "../../rspro/slots.ts";
import type { Store, Tables } from "../database/store.ts";
import { bankIdOf } from "../place.ts";
import type { Touched } from "../touched.ts";

/** Further peers are served, but not remembered. */
export const MAX_REMEMBERED = 65_536;

/** What is kept of a peer. `name` is what a client's configuration calls the slot. */
export type RememberedPeer = Omit<Tables["peers"], "key">;

/**
 * The banks, and the client slots that have a board, by names such as `B1` and `C23:0`. The absence
 * of one is a problem even while no map names it.
 */
export class RememberedPeers {
  readonly #peers = new Map<string, RememberedPeer>();
  readonly #store: Store;
  readonly #touched: Touched;

  constructor(store: Store, touched: Touched) {
    this.#store = store;
    this.#touched = touched;
    for (const { key, ...peer } of store.rows("peers")) {
      this.#peers.set(key, peer);
      this.#touch(key);
    }
  }

  get all(): ReadonlyMap<string, RememberedPeer> {
    return this.#peers;
  }

  has(key: string): boolean {
    return this.#peers.has(key);
  }

  remember(key: string, peer: RememberedPeer): void {
    if (!this.#peers.has(key) && this.#peers.size >= MAX_REMEMBERED) return;
    this.#peers.set(key, peer);
    this.#store.defer([{ table: "peers", key, row: peer }]);
  }

  /** Notes the time at which a peer was last connected, if it is a remembered one. */
  noteSeen(key: string, time: Date): void {
    const peer = this.#peers.get(key);
    if (peer) this.remember(key, { ...peer, lastSeen: time.toISOString() });
  }

  forget(key: string): void {
    this.#peers.delete(key);
    this.#store.defer([{ table: "peers", key }]);
    this.#touch(key);
  }

  #touch(key: string): void {
    const client = parseClientSlotName(key);
    if (client) this.#touched.client(client);
    else this.#touched.bankIds.add(bankIdOf(key));
  }
}
