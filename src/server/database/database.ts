// The SQLite database beside the state file, or in memory. Its calls block, so writes that nobody
// waits for are batched.
//
// It fails in two ways, and neither stops a map. A write can fail, as on a full disk: the deferred
// writes then wait, and are tried again. Or the file is unusable: damaged, of a later version, or
// changed by something else. It is then left alone. Once no file is in the way, a new one is made
// from what the server holds.

import type { DatabaseSync } from "node:sqlite";
import type { HistoryRow } from "../../api/types.ts";
import { statIfThere } from "../../files/paths.ts";
import type { Access } from "../../files/replacement.ts";
import { getLog } from "../../log/log.ts";
import type { ProblemScope } from "../../problems/problem_set.ts";
import { errorText } from "../../text/error_text.ts";
import { Alarm } from "../../time/alarm.ts";
import type { Clock } from "../../time/clock.ts";
import { SaveError } from "../state/state_file.ts";
import { filterHistory, insertHistory, selectHistory } from "./history_table.ts";
import {
  checkWritable,
  connect,
  fileStamp,
  matchAccess,
  openFile,
  openInMemory,
  rollBack,
} from "./sqlite_file.ts";
import type { HistoryEntry, HistoryQuery, Store, Table, Tables, Write } from "./store.ts";

/** A deferred write waits this long, so that the peers hear of a change before the disk does. */
const DEFER_MS = 50;
/** Two batches are at least this far apart. */
const BATCH_INTERVAL_MS = 250;
/** How often an idle file is checked for foreign changes, and a failed write tried again. */
const CHECK_MS = 2000;
/** The history's rows that wait while writes fail. Beyond this the older half is dropped. */
const MAX_UNWRITTEN_ROWS = 20_000;
const TABLES: Table[] = ["labels", "leases", "lendings", "peers", "cards"];
/** How SQLite, and `#connection`, say that a file's content cannot be trusted. */
const UNUSABLE = /malformed|not a database|no such (table|column)|something else/;
const log = getLog("DMAIN");

export interface DatabaseOptions {
  /** The state file, whose name, owner and mode it follows. Without one it is in memory. */
  beside?: { path: string; access: Access | undefined };
  /** Where the problem `database` is raised. */
  problems: ProblemScope;
  clock: Clock;
}

export class Database implements Store {
  readonly #options: DatabaseOptions;
  readonly #path: string | undefined;
  readonly #alarm: Alarm;
  /** Every row but the history's, written or not, by `rowId`. A new file is filled from these. */
  readonly #rows = new Map<string, Write>();
  /** By `rowId`, so that only the last write to a row is made. */
  readonly #deferred = new Map<string, Write>();
  #unwritten: HistoryEntry[] = [];
  #db: DatabaseSync | undefined;
  /** What `fileStamp` gave when the file was opened. */
  #stamp: string | undefined;
  /** Why the last write failed, or why the file is unusable, in which case `#db` is closed. */
  #failure: string | undefined;
  #lastBatchAt = -Infinity;
  #isClosed = false;

  constructor(options: DatabaseOptions) {
    this.#options = options;
    this.#path = options.beside && `${options.beside.path}.db`;
    this.#alarm = new Alarm(() => this.flush(), options.clock);
    if (!this.#path) return;
    this.#load(this.#path);
    this.#alarm.ringBy(options.clock.now() + CHECK_MS);
  }

  rows<T extends Table>(table: T): Tables[T][] {
    return this.#rows.values().filter((write) => write.table === table)
      .map(({ key, row }) => ({ key, ...row }) as Tables[T]).toArray();
  }

  commit(writes: Write[]): void {
    this.#write(writes);
    if (this.#failure) {
      throw new SaveError(`Cannot write the database ${this.#path}: ${this.#failure}`);
    }
    for (const write of writes) this.#note(write);
  }

  defer(writes: Write[]): void {
    for (const write of writes) {
      this.#note(write);
      this.#deferred.set(rowId(write), write);
    }
    this.#flushSoon();
  }

  flush(): void {
    if (this.#isClosed) return;
    this.#write([]);
    if (this.#path) this.#alarm.ringBy(this.#options.clock.now() + CHECK_MS);
  }

  append(entry: HistoryEntry): void {
    if (this.#unwritten.push(entry) >= MAX_UNWRITTEN_ROWS && !this.#failure) this.flush();
    if (this.#unwritten.length >= MAX_UNWRITTEN_ROWS) {
      this.#unwritten.splice(0, MAX_UNWRITTEN_ROWS / 2);
    }
    this.#flushSoon();
  }

  history(query: HistoryQuery): HistoryRow[] {
    let written: HistoryRow[] = [];
    try {
      if (this.#db) written = selectHistory(this.#db, query);
    } catch (cause) {
      this.#fail(cause);
      throw new Error(`Cannot read the database ${this.#path}: ${errorText(cause)}`, { cause });
    }
    return [...written, ...filterHistory(this.#unwritten, query)].slice(-query.limit);
  }

  /** Makes the deferred writes, and closes the file. */
  close(): void {
    if (this.#path && this.#db) this.flush();
    this.#isClosed = true;
    this.#alarm.cancel();
    this.#disconnect();
  }

  #load(path: string): void {
    const { access } = this.#options.beside!;
    try {
      const db = this.#use(openFile(path, access));
      for (const table of TABLES) {
        for (const { key, ...row } of db.prepare(`SELECT * FROM ${table}`).all()) {
          this.#note({ table, key, row } as Write);
        }
      }
    } catch (error) {
      this.#rows.clear();
      this.#disconnect();
      return this.#fail(error);
    }
    try {
      checkWritable(this.#db!);
      if (access) matchAccess(path, access);
    } catch (error) {
      this.#fail(error);
    }
  }

  #note(write: Write): void {
    if (write.row) this.#rows.set(rowId(write), write);
    else this.#rows.delete(rowId(write));
  }

  #flushSoon(): void {
    if (this.#failure || this.#isClosed) return;
    const now = this.#options.clock.now();
    this.#alarm.ringBy(Math.max(now + DEFER_MS, this.#lastBatchAt + BATCH_INTERVAL_MS));
  }

  /** Commits the deferred writes and then `writes`, and sets or clears `#failure`. */
  #write(writes: Write[]): void {
    try {
      const db = this.#connection();
      if (!db) return;
      if (writes.length + this.#deferred.size + this.#unwritten.length > 0) {
        this.#transact(db, [...this.#deferred.values(), ...writes]);
      } else if (this.#failure) checkWritable(db);
    } catch (error) {
      return this.#fail(error);
    }
    if (!this.#failure) return;
    this.#failure = undefined;
    this.#options.problems.clear("database");
  }

  /** The connection to write with. Undefined while an unusable file is in the way. */
  #connection(): DatabaseSync | undefined {
    const path = this.#path;
    // The database in memory is made on first use, so that it does not delay the start.
    if (!path) return this.#db ??= openInMemory();
    if (!statIfThere(path)) {
      if (this.#db) {
        log.error(`The database ${path} was removed; the new one lacks the old history`);
      }
      this.#disconnect();
      for (const [id, write] of this.#rows) this.#deferred.set(id, write);
      return this.#use(openFile(path, this.#options.beside!.access));
    }
    if (!this.#db) return undefined;
    if (this.#stamp !== fileStamp(this.#db, path)) {
      throw new Error("something else changed it while the server ran");
    }
    // SQLite opens a file that it may not write as read-only, and never looks again.
    return this.#failure?.includes("readonly") ? this.#use(connect(path)) : this.#db;
  }

  #use(db: DatabaseSync): DatabaseSync {
    this.#disconnect();
    this.#db = db;
    this.#stamp = fileStamp(db, this.#path!);
    return db;
  }

  #disconnect(): void {
    this.#db?.close();
    this.#db = undefined;
  }

  #transact(db: DatabaseSync, writes: Write[]): void {
    const statements = new Map<string, ReturnType<DatabaseSync["prepare"]>>();
    try {
      db.exec("BEGIN IMMEDIATE");
      for (const { table, key, row } of writes) {
        const columns = Object.keys(row ?? {});
        const sql = row
          ? `REPLACE INTO ${table} (key, ${columns}) VALUES (?${", ?".repeat(columns.length)})`
          : `DELETE FROM ${table} WHERE key = ?`;
        if (!statements.has(sql)) statements.set(sql, db.prepare(sql));
        statements.get(sql)!.run(key, ...Object.values(row ?? {}) as (string | number | null)[]);
      }
      insertHistory(db, this.#unwritten);
      db.exec("COMMIT");
    } finally {
      rollBack(db);
    }
    this.#deferred.clear();
    this.#unwritten = [];
    this.#lastBatchAt = this.#options.clock.now();
  }

  #fail(error: unknown): void {
    // Without a file, a failure is a fault of our own.
    if (!this.#path) throw error;
    const reason = this.#failure = errorText(error);
    if (UNUSABLE.test(reason)) this.#disconnect();
    this.#options.problems.raise("database", { path: this.#path, reason });
  }
}

function rowId({ table, key }: Write): string {
  return `${table} ${key}`;
}
