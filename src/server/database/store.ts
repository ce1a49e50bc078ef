// What the server keeps besides its maps, as its logic sees it. database.ts is the implementation.

import type { HistoryRow } from "../../api/types.ts";
import type { Place } from "../place.ts";

/** The rows of each table. `key` is the primary key. */
export interface Tables {
  /** By ICCID. `labels` is a JSON object. */
  labels: { key: string; labels: string };
  /** By id. `client` and `lastSeen` are slots as `clientMapId` and `mapId` number them. */
  leases: {
    key: string;
    iccid: string;
    client: number;
    owner: string;
    ttl: number;
    lastSeen: number | null;
  };
  /** By ICCID. `turn` rises with each lease, so the lowest is of the card lent longest ago. */
  lendings: { key: string; turn: number };
  /** The remembered peers, by a name such as `C23:0` or `B1`. */
  peers: { key: string; name: string | null; numberOfSlots: number | null; lastSeen: string };
  /** The card that the history last saw in each bank slot, by a name such as `B1:0`. */
  cards: { key: string; iccid: string | null };
}

export type Table = keyof Tables;

/** Replaces the row with this key, or without `row` deletes it. */
export type Write = {
  [T in Table]: { table: T; key: string; row?: Omit<Tables[T], "key"> };
}[Table];

/** A row of the history, and the source whose share of the history it counts against. */
export interface HistoryEntry extends HistoryRow {
  source: string;
}

export interface HistoryQuery {
  place?: Place;
  /** In ISO 8601, as `toISOString` writes it. */
  since?: string;
  limit: number;
}

export interface Store {
  /** All rows of a table, for the part that reads it at the start. */
  rows<T extends Table>(table: T): Tables[T][];
  /** Makes these writes and all deferred ones durable, or throws SaveError and drops these. */
  commit(writes: Write[]): void;
  /** Makes these writes soon. While the database fails, they are tried again. */
  defer(writes: Write[]): void;
  /** Makes the deferred writes now, if the database allows. */
  flush(): void;
  /** Adds a row to the history, as a deferred write. */
  append(entry: HistoryEntry): void;
  /** The newest rows that match, oldest first. */
  history(query: HistoryQuery): HistoryRow[];
}
