// The SQLite database beside the state file, or in memory. Its calls block, so writes that nobody
// waits for are batched.
//
// It fails in two ways, and neither stops a map. A write can fail, as on a full disk: the deferred
// writes then wait, and are tried again. Or the file is unusable: damaged, of a later version, or
// changed by something else. It is then left alone until a restart, and the history goes to memory.

import type { DatabaseSync } from "node:sqlite";
import type { HistoryRow } from "../../api/types.ts";
import type { Access } from "../../files/replacement.ts";
import type { ProblemScope } from "../../problems/problem_set.ts";
import { errorText } from "../../text/error_text.ts";
import { Alarm } from "../../time/alarm.ts";
import type { Clock } from "../../time/clock.ts";
import { SaveError } from "../state_file.ts";
import { filterHistory, insertHistory, selectHistory } from "./history_table.ts";
import {
  checkWritable,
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
/** How SQLite, and `#checkStamp`, say that a file's content cannot be trusted. */
const UNUSABLE = /malformed|not a database|no such (table|column)|something else/;

export interface DatabaseOptions {
  /** The state file, whose name, owner and mode it follows. Without one it is in memory. */
  beside?: { path: string; access: Access | undefined };
  /** Where the problem `database` is raised. */
  problems: ProblemScope;
  clock: Clock;
}

export class Database implements Store {
  readonly #path: string | undefined;
  readonly #problems: ProblemScope;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  readonly #saved = new Map<Table, unknown[]>();
  /** By table and key, so that only the last write to a row is made. */
  readonly #deferred = new Map<string, Write>();
  #unwritten: HistoryEntry[] = [];
  #db: DatabaseSync | undefined;
  /** What `fileStamp` gave when the file was opened. Undefined while `#db` is in memory. */
  #stamp: string | undefined;
  /** Why the file is left alone. */
  #unusable: string | undefined;
  #isFailing = false;
  #lastBatchAt = -Infinity;
  #isClosed = false;

  constructor({ beside, problems, clock }: DatabaseOptions) {
    this.#path = beside && `${beside.path}.db`;
    this.#problems = problems;
    this.#clock = clock;
    this.#alarm = new Alarm(() => this.flush(), clock);
    if (this.#path) this.#open(this.#path, beside?.access);
  }

  takeSaved<T extends Table>(table: T): Tables[T][] {
    const rows = this.#saved.get(table) ?? [];
    this.#saved.delete(table);
    return rows as Tables[T][];
  }

  commit(writes: Write[]): void {
    const failure = this.#unusable ?? this.#write(writes);
    if (failure) throw new SaveError(`Cannot write the database ${this.#path}: ${failure}`);
  }

  defer(writes: Write[]): void {
    for (const write of writes) this.#deferred.set(`${write.table} ${write.key}`, write);
    this.#flushSoon();
  }

  flush(): void {
    if (this.#isClosed) return;
    this.#write([]);
    if (this.#stamp !== undefined) this.#alarm.ringBy(this.#clock.now() + CHECK_MS);
  }

  append(entry: HistoryEntry): void {
    if (this.#unwritten.push(entry) >= MAX_UNWRITTEN_ROWS && !this.#isFailing) this.flush();
    if (this.#unwritten.length >= MAX_UNWRITTEN_ROWS) {
      this.#unwritten.splice(0, MAX_UNWRITTEN_ROWS / 2);
    }
    this.#flushSoon();
  }

  history(query: HistoryQuery): HistoryRow[] {
    try {
      const rows = [
        ...selectHistory(this.#connection, query),
        ...filterHistory(this.#unwritten, query),
      ];
      return rows.slice(-query.limit);
    } catch (cause) {
      throw new Error(`Cannot read the database ${this.#path}: ${this.#fail(cause)}`, { cause });
    }
  }

  /** Makes the deferred writes, and closes the file. */
  close(): void {
    if (this.#stamp !== undefined) this.flush();
    this.#alarm.cancel();
    if (!this.#isClosed) this.#db?.close();
    this.#isClosed = true;
  }

  /** The database in memory is made on first use, so that it does not delay the start. */
  get #connection(): DatabaseSync {
    return this.#db ??= openInMemory();
  }

  #open(path: string, access: Access | undefined): void {
    try {
      const db = this.#db = openFile(path, access);
      for (const table of TABLES) {
        this.#saved.set(table, db.prepare(`SELECT * FROM ${table}`).all());
      }
      this.#stamp = fileStamp(db, path);
    } catch (error) {
      this.#saved.clear();
      return this.#giveUp(errorText(error));
    }
    try {
      checkWritable(this.#connection);
      if (access) matchAccess(path, access);
    } catch (error) {
      this.#fail(error);
    }
    this.#alarm.ringBy(this.#clock.now() + CHECK_MS);
  }

  #flushSoon(): void {
    if (this.#isFailing || this.#isClosed) return;
    this.#alarm.ringBy(
      Math.max(this.#clock.now() + DEFER_MS, this.#lastBatchAt + BATCH_INTERVAL_MS),
    );
  }

  /** Commits the deferred writes and then `writes`. Returns the reason if that fails. */
  #write(writes: Write[]): string | undefined {
    try {
      this.#checkStamp();
      if (writes.length + this.#deferred.size + this.#unwritten.length > 0) {
        this.#transact([...this.#deferred.values(), ...writes]);
      } else if (this.#isFailing) checkWritable(this.#connection);
    } catch (error) {
      return this.#fail(error);
    }
    if (this.#isFailing) this.#problems.clear("database");
    this.#isFailing = false;
    if (this.#unwritten.length > 0) this.#flushSoon();
  }

  #transact(writes: Write[]): void {
    const db = this.#connection;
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
    this.#lastBatchAt = this.#clock.now();
  }

  #checkStamp(): void {
    if (this.#stamp === undefined || this.#stamp === fileStamp(this.#connection, this.#path!)) {
      return;
    }
    throw new Error("something else changed or removed it while the server ran");
  }

  #fail(error: unknown): string {
    // Without a file, a failure is a fault of our own.
    if (this.#stamp === undefined) throw error;
    const reason = errorText(error);
    if (UNUSABLE.test(reason)) this.#giveUp(reason);
    else {
      this.#isFailing = true;
      this.#problems.raise("database", { path: this.#path!, reason });
    }
    return reason;
  }

  #giveUp(reason: string): void {
    this.#db?.close();
    this.#db = this.#stamp = undefined;
    this.#unusable = reason;
    this.#isFailing = false;
    this.#problems.raise("database", { path: this.#path!, reason });
  }
}
