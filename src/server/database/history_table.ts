// The SQL of the history.

import type { DatabaseSync } from "node:sqlite";
import { type HistoryRow, MAX_HISTORY_ROWS } from "../../api/types.ts";
import { covers, type Place } from "../place.ts";
import type { HistoryEntry, HistoryQuery } from "./store.ts";

/** A full history drops rows of its largest source for as long as that has more than this many. */
export const SOURCE_SHARE = 2000;

const FIELDS = [
  "time",
  "event",
  "text",
  "where",
  "client",
  "bank",
  "iccid",
  "code",
  "by",
  "owner",
] as const;
const COLUMNS = FIELDS.map((field) => `"${field}"`).join(", ");

/** Adds rows, and drops as many as the history then has too many. Call it in a transaction. */
export function insertHistory(db: DatabaseSync, entries: HistoryEntry[]): void {
  if (entries.length === 0) return;
  const insert = db.prepare(
    `INSERT INTO history (source, ${COLUMNS}) VALUES (?${", ?".repeat(FIELDS.length)})`,
  );
  for (const entry of entries) {
    insert.run(
      entry.source,
      ...FIELDS.map((name) => entry[name] ?? null),
    );
  }

  const sizes = db.prepare("SELECT source, max(size) AS largest, sum(size) AS total FROM sources");
  for (;;) {
    // SQLite takes `source` from the row that has the maximum.
    const { source, largest, total } = sizes.get() as {
      source: string;
      largest: number;
      total: number;
    };
    const excess = total - MAX_HISTORY_ROWS;
    if (excess <= 0) return;
    const dropOldest = (filter: string, ...values: (string | number)[]): number =>
      Number(
        db.prepare(
          `DELETE FROM history WHERE id IN (SELECT id FROM history ${filter} ORDER BY id LIMIT ?)`,
        ).run(...values).changes,
      );
    const dropped = largest > SOURCE_SHARE
      ? dropOldest("WHERE source = ?", source, Math.min(excess, largest - SOURCE_SHARE))
      : dropOldest("", excess);
    if (dropped === 0) throw new Error("its count of the history's rows is malformed");
  }
}

/** The newest rows that match, oldest first. */
export function selectHistory(
  db: DatabaseSync,
  { place, since, limit }: HistoryQuery,
): HistoryRow[] {
  const tests = ["time >= :since"];
  const values: Record<string, string | number> = { since: since ?? "", limit };
  if (place) {
    const column = `"${historyField(place.kind)}"`;
    // A semicolon sorts right after a colon, so the range holds the slots of `B1` or `C23`.
    tests.push(`(${column} = :name OR ${column} BETWEEN :first AND :last)`);
    Object.assign(values, { name: place.name, first: `${place.name}:`, last: `${place.name};` });
  }
  const rows = db.prepare(
    `SELECT ${COLUMNS} FROM history WHERE ${tests.join(" AND ")} ORDER BY id DESC LIMIT :limit`,
  ).all(values);
  return rows.reverse().map((row) =>
    Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null))
  ) as unknown as HistoryRow[];
}

/** The same for entries that are not in the table yet, without the limit. */
export function filterHistory(
  entries: HistoryEntry[],
  { place, since = "" }: HistoryQuery,
): HistoryRow[] {
  return entries
    .filter((entry) =>
      entry.time >= since && (!place || covers(place, entry[historyField(place.kind)]))
    )
    .map(({ source: _, ...row }) => row);
}

function historyField(kind: Place["kind"]): "where" | "client" | "bank" | "iccid" {
  return kind === "server" ? "where" : kind;
}
