// The database's file and its format. It uses SQLite's rollback journal rather than a write-ahead
// log, so that between two commits the one file holds everything and can be copied.

import type { DatabaseSync } from "node:sqlite";
import { statIfThere } from "../../files/paths.ts";
import { type Access, copyAccess } from "../../files/replacement.ts";

// A static import of a Node module would load Node's globals, which slows the start.
const sqlite = await import("node:sqlite");

/** "rsim" in ASCII. It tells our databases from those of other programs. */
const APPLICATION_ID = 0x7273696d;
export const DATABASE_VERSION = 1;
/** How long a commit waits for another program that reads the file, such as a backup. */
const BUSY_TIMEOUT_MS = 250;

const SCHEMA = `
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${DATABASE_VERSION};
  CREATE TABLE labels (
    key TEXT PRIMARY KEY, labels TEXT NOT NULL CHECK (json_type(labels) = 'object')
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE leases (
    key TEXT PRIMARY KEY, iccid TEXT NOT NULL, client INTEGER NOT NULL, owner TEXT NOT NULL,
    ttl REAL NOT NULL, lastSeen INTEGER
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE lendings (key TEXT PRIMARY KEY, turn INTEGER NOT NULL) STRICT, WITHOUT ROWID;
  CREATE TABLE peers (
    key TEXT PRIMARY KEY, name TEXT, numberOfSlots INTEGER, lastSeen TEXT NOT NULL
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE cards (key TEXT PRIMARY KEY, iccid TEXT) STRICT, WITHOUT ROWID;
  CREATE TABLE history (
    id INTEGER PRIMARY KEY, source TEXT NOT NULL, time TEXT NOT NULL, event TEXT NOT NULL,
    "where" TEXT, client TEXT, bank TEXT, iccid TEXT, code TEXT, "by" TEXT, owner TEXT,
    text TEXT NOT NULL
  ) STRICT;
  CREATE INDEX history_by_source ON history (source);
  CREATE TABLE sources (source TEXT PRIMARY KEY, size INTEGER NOT NULL) STRICT, WITHOUT ROWID;
  CREATE TRIGGER history_added AFTER INSERT ON history BEGIN
    INSERT INTO sources VALUES (new.source, 1) ON CONFLICT DO UPDATE SET size = size + 1;
  END;
  CREATE TRIGGER history_removed AFTER DELETE ON history BEGIN
    UPDATE sources SET size = size - 1 WHERE source = old.source;
    DELETE FROM sources WHERE source = old.source AND size = 0;
  END;
`;

/** An empty database in memory. */
export function openInMemory(): DatabaseSync {
  const db = new sqlite.DatabaseSync(":memory:");
  db.exec(SCHEMA);
  return db;
}

/**
 * Opens the file, or creates it with this owner and mode. Throws if it is damaged, of a later version
 * or not ours, and has then written nothing.
 */
export function openFile(path: string, access: Access | undefined): DatabaseSync {
  const info = statIfThere(path);
  if (!info) create(path, access);
  else if (!info.isFile) throw new Error("it is not a regular file");
  return connect(path, (db) => {
    if (pragma(db, "application_id") !== APPLICATION_ID) {
      throw new Error("it is empty, or the database of another program");
    }
    const version = pragma(db, "user_version");
    if (version !== DATABASE_VERSION) {
      throw new Error(`it has version ${version}, and this release reads ${DATABASE_VERSION}`);
    }
    if (pragma(db, "quick_check(1)") !== "ok") throw new Error("it is damaged");
  });
}

/** Opens a file that exists. If `check` throws, the file is closed again. */
export function connect(path: string, check?: (db: DatabaseSync) => void): DatabaseSync {
  const db = new sqlite.DatabaseSync(path);
  try {
    db.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}; PRAGMA synchronous = EXTRA`);
    check?.(db);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** Throws if a commit would fail for lack of permission. Changes nothing. */
export function checkWritable(db: DatabaseSync): void {
  try {
    db.exec(`BEGIN IMMEDIATE; PRAGMA user_version = ${DATABASE_VERSION}`);
  } finally {
    rollBack(db);
  }
}

/** Gives the file this owner and mode, as far as we may. SQLite passes both on to its journal. */
export function matchAccess(path: string, access: Access): void {
  using file = Deno.openSync(path);
  const { uid, gid, mode } = file.statSync();
  if (uid === access.uid && gid === access.gid && mode === access.mode) return;
  try {
    copyAccess(file, path, access);
  } catch (error) {
    if (!(error instanceof Deno.errors.PermissionDenied)) throw error;
  }
}

/** A text that changes when another program writes to the file or replaces it. */
export function fileStamp(db: DatabaseSync, path: string): string {
  return `${Deno.statSync(path).ino} ${pragma(db, "data_version")}`;
}

/** Ends the open transaction, unless SQLite has done so because of an error. */
export function rollBack(db: DatabaseSync): void {
  if (db.isTransaction) db.exec("ROLLBACK");
}

function pragma(db: DatabaseSync, name: string): unknown {
  return Object.values(db.prepare(`PRAGMA ${name}`).get() ?? {})[0];
}

/** The file appears whole or not at all, so that an empty one can be taken for damage. */
function create(path: string, access: Access | undefined): void {
  const draft = `${path}.tmp`;
  // SQLite would play the journal of a removed database into the new one.
  for (const stale of [draft, `${path}-journal`]) if (statIfThere(stale)) Deno.removeSync(stale);
  using file = Deno.openSync(draft, { write: true, createNew: true, mode: 0o600 });
  try {
    const db = new sqlite.DatabaseSync(draft);
    try {
      db.exec(`PRAGMA journal_mode = MEMORY; BEGIN; ${SCHEMA} COMMIT`);
    } finally {
      db.close();
    }
    if (access) copyAccess(file, draft, access);
    Deno.renameSync(draft, path);
  } catch (error) {
    Deno.removeSync(draft);
    throw error;
  }
}
