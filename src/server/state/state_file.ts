import { folderOf, followLinks, statIfThere } from "../../files/paths.ts";
import { type Access, Replacement } from "../../files/replacement.ts";
import { writeAllSync } from "../../files/write_all.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { type CardMap, clientMapId } from "../../rspro/slot_map.ts";
import { errorText } from "../../text/error_text.ts";
import { decodeText } from "../../text/text_file.ts";
import { keepOtherVersion, markAsOurs, stampOf } from "./outside_changes.ts";
import {
  formatRow,
  formatState,
  MAX_FILE_BYTES,
  MAX_MAPS,
  MAX_ROWS,
  parseState,
  type Row,
  ROW_BYTES,
  type State,
  StateDamage,
  type StoredMap,
  type Version,
} from "./format.ts";

const MIN_ROWS = 16;
const DRAFT_SUFFIX = "tmp";
const IN_USE = "another server is using it";
const LIMIT = `a server holds at most ${MAX_MAPS} maps`;
const encoder = new TextEncoder();

/** A change could not be put on disk, and so was not made. */
export class SaveError extends Error {
  override name = "SaveError";
}

/**
 * Keeps maps on disk. Each change is synced before its method returns, and writes one row.
 * Only when the rows run out is the file replaced, by renaming one of twice the size over it.
 * If something else changes the file, that version is kept beside it and ours is written again.
 */
export class StateFile {
  /** Whether the file was there, had to be created, or is missing on a read-only file system. */
  readonly found: "file" | "created" | "nothing";
  /** The file itself, not a link to it. */
  readonly path: string;
  /** Why it cannot be written, from a failure until `probe` succeeds. */
  failure: string | undefined;
  /** Called after a failure, and after our version has replaced another or a missing file. */
  onEvent: (event: "failed" | "changed" | "removed") => void = () => {};
  #wasReadOnly = false;
  /** We might not write to the file at the start. Replacing it must not get round that. */
  #wasForbidden = false;
  /** Kept open and locked, so that two servers never share it. */
  #file: Deno.FsFile | undefined;
  /** What `stampOf` gave when we last read or wrote the file. */
  #stamp: string | undefined;
  /** Unless the file is laid out in our rows, the next change rewrites all of it. */
  #hasOurLayout = false;
  /** The file's text, while that is not what `formatState` gives. */
  #loadedText: string | undefined;
  #version: Version = 1;
  #rows: Row[] = [];
  #rowOfClient = new Map<number, number>();
  #freeRows: number[] = [];

  /** Like the constructor, but the error for a damaged file names the line. */
  static async open(path: string): Promise<StateFile> {
    try {
      return new StateFile(path);
    } catch (error) {
      const { cause } = error as Error;
      if (!(cause instanceof StateDamage)) throw error;
      const { describeDamage } = await import("./damage.ts");
      const advice = "mend or restore it, or remove it to start without maps";
      throw new Error(`Cannot use the state file ${path}: ${describeDamage(cause)}; ${advice}`, {
        cause,
      });
    }
  }

  /** Opens or creates the file. One that cannot be read is left as it is. */
  constructor(path: string) {
    try {
      this.path = statIfThere(path) ? Deno.realPathSync(path) : followLinks(path);
      this.found = this.#load();
    } catch (error) {
      this.close();
      throw new Error(`Cannot use the state file ${path}: ${errorText(error)}`, { cause: error });
    }
  }

  /** Whether its file system was read-only at the start. Changes fail for as long as it is. */
  get wasReadOnly(): boolean {
    return this.#wasReadOnly;
  }

  /** The file's owner and mode. Undefined if it is missing on a read-only file system. */
  get access(): Access | undefined {
    return this.#file?.statSync();
  }

  /** The maps in the file. */
  get maps(): StoredMap[] {
    return this.#rows.filter((row) => row !== null);
  }

  /** Adds a map, in place of any that its client has. Throws SaveError, as all changes do. */
  put(map: CardMap): void {
    this.#save(() => {
      const id = clientMapId(map.client);
      const version = this.#versionFor([map]);
      const isFull = this.#freeRows.length === 0 && !this.#rowOfClient.has(id);
      if (isFull || version !== this.#version) this.#replace(this.maps, version);
      const row = this.#rowOfClient.get(id) ?? this.#freeRows.at(-1)!;
      this.#write(row, map);
      if (!this.#rowOfClient.has(id)) this.#rowOfClient.set(id, this.#freeRows.pop()!);
    });
  }

  remove(client: ClientSlot): void {
    this.#save(() => {
      const row = this.#rowOfClient.get(clientMapId(client))!;
      this.#write(row, null);
      this.#freeRows.push(row);
      this.#rowOfClient.delete(clientMapId(client));
    });
  }

  /**
   * Records the slot of a map by ICCID, so that a restart leaves its client undisturbed. This is not
   * synced: a bank can bring a thousand cards at once, and a lost note costs only a reconnection.
   */
  noteLastSeen(client: ClientSlot, lastSeen: BankSlot | undefined): void {
    this.#save(() => {
      const row = this.#rowOfClient.get(clientMapId(client))!;
      const map = this.#rows[row];
      if (map && "iccid" in map) this.#write(row, { ...map, lastSeen }, { sync: false });
    });
  }

  /** Makes these the only maps, in one atomic step. A map that stays keeps its `lastSeen`. */
  replaceAll(maps: StoredMap[]): void {
    const withLastSeen = maps.map((map) => {
      const old = this.#rows[this.#rowOfClient.get(clientMapId(map.client)) ?? -1];
      const stays = old && "iccid" in old && "iccid" in map && old.iccid === map.iccid;
      return stays ? { ...old, ...map } : map;
    });
    this.#save(() => this.#replace(withLastSeen, this.#versionFor(maps)));
  }

  clear(): void {
    this.replaceAll([]);
  }

  /** Writes our version again if something else has changed the file. Throws SaveError. */
  check(): void {
    this.#save(() => {}, { needsOurLayout: false });
  }

  /** Tries whether the file could be replaced, without doing so, and sets `failure`. */
  probe(): void {
    try {
      using _draft = this.#draft(formatState(withFreeRows(this.maps), this.#version));
      this.failure = undefined;
    } catch (error) {
      this.failure = this.#failureText(error);
    }
  }

  close(): void {
    // Closing alone keeps the lock while a child process that is being started shares the file.
    this.#file?.unlockSync();
    this.#file?.close();
    this.#file = undefined;
  }

  #load(): StateFile["found"] {
    const info = statIfThere(this.path);
    if (!info) return this.#tryWriting(() => this.#replace([])) ? "created" : "nothing";
    if (!info.isFile) throw new Error("it is not a regular file");
    if (info.size > MAX_FILE_BYTES) {
      throw new Error(`it is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB, and ${LIMIT}`);
    }
    try {
      this.#tryWriting(() => this.#file = this.#openForWriting());
    } catch (error) {
      if (!(error instanceof Deno.errors.PermissionDenied)) throw error;
      this.#wasForbidden = true;
    }
    this.#file ??= Deno.openSync(this.path);
    if (!this.#file.tryLockSync(true)) throw new Error(IN_USE);
    this.#stamp = stampOf(info);
    const text = decodeText(Deno.readFileSync(this.path));
    this.#index(parseState(text));
    // A file with more than MAX_MAPS still opens, as long as it can be written and read back.
    const count = this.#rowOfClient.size;
    if (count >= MAX_ROWS) throw new Error(`it has ${count} maps, and ${LIMIT}`);
    const isOurs = text === formatState(this.#rows, this.#version) && info.size === text.length;
    this.#hasOurLayout = isOurs && !this.#wasReadOnly && !this.#wasForbidden;
    if (!isOurs) this.#loadedText = text;
    return "file";
  }

  /** False if the file system is read-only. Any other failure throws. */
  #tryWriting(action: () => void): boolean {
    try {
      action();
    } catch (error) {
      const { code } = ((error as Error).cause ?? error) as { code?: string };
      if (code !== "EROFS") throw error;
      this.#wasReadOnly = true;
    }
    return !this.#wasReadOnly;
  }

  /** Older releases read only version 1, so a file keeps that version for as long as it can. */
  #versionFor(maps: CardMap[]): Version {
    return maps.some((map) => "iccid" in map) ? 2 : this.#version;
  }

  #failureText(error: unknown): string {
    return `Cannot write the state file ${this.path}: ${errorText(error)}`;
  }

  #save(change: () => void, { needsOurLayout = true } = {}): void {
    try {
      const state = this.#compareWithDisk();
      if (state === "changed" || state === "removed") {
        this.#replace(this.maps, this.#version, { keepsOld: state === "changed" });
        this.onEvent(state);
      } else if (state === "copied" || (needsOurLayout && !this.#hasOurLayout)) {
        this.#replace(this.maps);
      }
      change();
    } catch (error) {
      this.failure = this.#failureText(error);
      this.onEvent("failed");
      throw new SaveError(this.failure, { cause: error });
    }
  }

  /** "copied" is another file with our text, which our lock and our writes would miss. */
  #compareWithDisk(): "same" | "copied" | "changed" | "removed" {
    const info = statIfThere(this.path);
    if (stampOf(info) === this.#stamp) return "same";
    if (!info) return "removed";
    try {
      const isOurText = info.isFile && info.size <= MAX_FILE_BYTES &&
        decodeText(Deno.readFileSync(this.path)) ===
          (this.#loadedText ?? formatState(this.#rows, this.#version));
      if (!isOurText) return "changed";
    } catch {
      return "changed";
    }
    const held = this.#file?.statSync();
    if (info.ino !== held?.ino) return "copied";
    this.#stamp = stampOf(info);
    return "same";
  }

  #write(row: number, content: Row, { sync = true } = {}): void {
    const file = this.#file!;
    const put = (content: Row): void => {
      try {
        file.seekSync((row + 1) * ROW_BYTES, Deno.SeekMode.Start);
        writeAllSync(file, encoder.encode(formatRow(content)));
      } finally {
        this.#stamp = markAsOurs(file);
      }
      if (sync) file.syncDataSync();
    };
    try {
      put(content);
    } catch (error) {
      // The refused change must not turn up after a restart. If it cannot be taken back either,
      // the next change writes the file anew.
      this.#hasOurLayout = false;
      put(this.#rows[row]);
      throw error;
    }
    this.#rows[row] = content;
  }

  #openForWriting(): Deno.FsFile {
    return Deno.openSync(this.path, { read: true, write: true });
  }

  #draft(text: string): Replacement {
    if (this.#wasForbidden && statIfThere(this.path)) this.#openForWriting().close();
    this.#wasForbidden = false;
    try {
      removeStaleDraft(`${this.path}.${DRAFT_SUFFIX}`);
      return new Replacement(this.path, text, { suffix: DRAFT_SUFFIX, like: this.access });
    } catch (cause) {
      const { code } = cause as { code?: string };
      if (!["EACCES", "EPERM", "EROFS"].includes(code ?? "")) throw cause;
      const folder = Deno.realPathSync(folderOf(this.path));
      throw new Error(`its folder ${folder} is not writable: ${errorText(cause)}`, { cause });
    }
  }

  #replace(maps: StoredMap[], version = this.#version, { keepsOld = false } = {}): void {
    const rows = withFreeRows(maps);
    using next = this.#draft(formatState(rows, version));
    if (!next.file.tryLockSync(true)) throw new Error(IN_USE);
    if (keepsOld) keepOtherVersion(this.path);
    try {
      next.commitSync();
    } finally {
      if (next.isCommitted) {
        this.close();
        this.#file = next.keepOpen();
        this.#stamp = markAsOurs(this.#file);
        this.#hasOurLayout = false;
      }
    }
    this.#hasOurLayout = true;
    this.#loadedText = undefined;
    this.#index({ version, rows });
  }

  #index({ version, rows }: State): void {
    this.#version = version;
    this.#rows = rows;
    this.#rowOfClient = new Map(
      rows.flatMap((map, row) => map ? [[clientMapId(map.client), row]] : []),
    );
    this.#freeRows = rows.flatMap((map, row) => map ? [] : [row]).reverse();
  }
}

/** The rows of a new file: the maps, and as many free ones again. */
function withFreeRows(maps: StoredMap[]): Row[] {
  if (maps.length >= MAX_ROWS) throw new Error(LIMIT);
  const length = Math.min(MAX_ROWS, Math.max(MIN_ROWS, 2 * maps.length));
  return Array.from({ length }, (_, row): Row => maps[row] ?? null);
}

/** Removes the draft that a killed server has left. Throws if a server is writing it. */
function removeStaleDraft(path: string): void {
  if (!statIfThere(path)) return;
  let isLocked = false;
  try {
    using draft = Deno.openSync(path);
    isLocked = !draft.tryLockSync(true);
  } catch {
    // A draft that we cannot open is of a run as another user.
  }
  if (isLocked) throw new Error(IN_USE);
  Deno.removeSync(path);
}
