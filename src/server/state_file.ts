import { writeAllSync } from "../files/write_all.ts";
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { errorText } from "../text/error_text.ts";
import { decodeText } from "../text/text_file.ts";
import { type CardMap, clientMapId } from "../rspro/slot_map.ts";
import {
  formatRow,
  formatState,
  MAX_MAPS,
  parseState,
  type Row,
  ROW_BYTES,
  type State,
  type StoredMap,
  type Version,
} from "./state_format.ts";

const MIN_ROWS = 16;
const MAX_FILE_BYTES = 4 * MAX_MAPS * ROW_BYTES;
const encoder = new TextEncoder();

/** A change could not be put on disk, and so was not made. */
export class SaveError extends Error {
  override name = "SaveError";
}

/**
 * Keeps maps on disk. Each change is synced before its method returns, and writes one row.
 * Only when the rows run out is the file replaced, by renaming one of twice the size over it.
 */
export class StateFile {
  /** Whether the file was there, had to be created, or is missing on a read-only file system. */
  readonly found: "file" | "created" | "nothing";
  #wasReadOnly = false;
  #path: string;
  /** Kept open and locked, so that two servers never share it. */
  #file: Deno.FsFile | undefined;
  /** Undefined unless the file is laid out in our rows. The next change then rewrites all of it. */
  #size: number | undefined;
  #version: Version = 1;
  #rows: Row[] = [];
  #rowOfClient = new Map<number, number>();
  #freeRows: number[] = [];

  /** Opens or creates the file. One that cannot be read is left as it is. */
  constructor(path: string) {
    this.#path = path;
    try {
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

  /** The maps in the file. */
  get maps(): StoredMap[] {
    return this.#rows.filter((row) => row !== null);
  }

  /** Adds a map, in place of any that its client has. Throws SaveError, as all changes do. */
  put(map: CardMap): void {
    this.#save(() => {
      const id = clientMapId(map.client);
      // Older releases read only version 1, so a file keeps that version for as long as it can.
      const version = "iccid" in map ? 2 : this.#version;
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

  clear(): void {
    this.#save(() => this.#replace([]));
  }

  close(): void {
    // Closing alone keeps the lock while a child process that is being started shares the file.
    this.#file?.unlockSync();
    this.#file?.close();
    this.#file = undefined;
  }

  #load(): StateFile["found"] {
    try {
      this.#path = Deno.realPathSync(this.#path);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      this.#path = linkTarget(this.#path);
      return this.#tryWriting(() => this.#replace([])) ? "created" : "nothing";
    }
    const { isFile, size } = Deno.statSync(this.#path);
    if (!isFile) throw new Error("it is not a regular file");
    if (size > MAX_FILE_BYTES) throw new Error("it is too large to be one");
    this.#tryWriting(() => this.#file = Deno.openSync(this.#path, { read: true, write: true }));
    this.#file ??= Deno.openSync(this.#path);
    if (!this.#file.tryLockSync(true)) throw new Error("another server is using it");
    const text = decodeText(Deno.readFileSync(this.#path));
    try {
      this.#index(parseState(text));
    } catch (error) {
      const advice = "mend or restore it, or remove it to start without maps";
      throw new Error(`${errorText(error)}; ${advice}`, { cause: error });
    }
    const hasOurLayout = text === formatState(this.#rows, this.#version) && size === text.length;
    if (hasOurLayout && !this.#wasReadOnly) this.#size = size;
    return "file";
  }

  /** False if the file system is read-only. Any other failure throws. */
  #tryWriting(action: () => void): boolean {
    try {
      action();
    } catch (error) {
      if ((error as { code?: string }).code !== "EROFS") throw error;
      this.#wasReadOnly = true;
    }
    return !this.#wasReadOnly;
  }

  #save(change: () => void): void {
    try {
      if (!this.#isInPlace()) this.#replace(this.maps);
      change();
    } catch (error) {
      const text = `Cannot write the state file ${this.#path}: ${errorText(error)}`;
      throw new SaveError(text, { cause: error });
    }
  }

  /** False if the file was edited, replaced or deleted, so that a row cannot be written in place. */
  #isInPlace(): boolean {
    try {
      const { ino, size } = Deno.statSync(this.#path);
      return size === this.#size && ino === this.#file!.statSync().ino;
    } catch {
      return false;
    }
  }

  #write(row: number, content: Row, { sync = true } = {}): void {
    const file = this.#file!;
    const put = (content: Row): void => {
      file.seekSync((row + 1) * ROW_BYTES, Deno.SeekMode.Start);
      writeAllSync(file, encoder.encode(formatRow(content)));
      if (sync) file.syncDataSync();
    };
    try {
      put(content);
    } catch (error) {
      // The refused change must not turn up after a restart. If it cannot be taken back either,
      // the next change writes the file anew.
      this.#size = undefined;
      put(this.#rows[row]);
      throw error;
    }
    this.#rows[row] = content;
  }

  #replace(maps: StoredMap[], version = this.#version): void {
    const length = Math.max(MIN_ROWS, 2 * maps.length);
    const rows = Array.from({ length }, (_, row): Row => maps[row] ?? null);
    const text = formatState(rows, version);
    const temporary = `${this.#path}.tmp`;
    const mode = this.#file?.statSync().mode ?? undefined;
    const file = Deno.openSync(temporary, { write: true, create: true, truncate: true, mode });
    try {
      if (!file.tryLockSync(true)) throw new Error("another server is using it");
      writeAllSync(file, encoder.encode(text));
      file.syncSync();
      Deno.renameSync(temporary, this.#path);
    } catch (error) {
      file.close();
      Deno.removeSync(temporary);
      throw error;
    }
    this.close();
    this.#file = file;
    this.#size = undefined;
    using directory = Deno.openSync(directoryOf(this.#path) || ".");
    directory.syncSync();
    this.#size = text.length;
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

/** Follows the symbolic links from `path` to a file that does not exist yet. */
function linkTarget(path: string): string {
  let target: string;
  try {
    target = Deno.readLinkSync(path);
  } catch {
    return path;
  }
  return linkTarget(target.startsWith("/") ? target : directoryOf(path) + target);
}

/** A path's directory with its final slash, or nothing for a bare name. */
function directoryOf(path: string): string {
  return path.replace(/[^/]*$/, "");
}
