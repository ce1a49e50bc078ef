import { errorText } from "../../text/error_text.ts";
import { decodeText } from "../../text/text_file.ts";
import { mapId, type SlotMap } from "../slot_map.ts";
import {
  formatRow,
  formatState,
  MAX_MAPS,
  parseState,
  type Row,
  ROW_BYTES,
} from "./state_format.ts";

const MIN_ROWS = 16;
const MAX_FILE_BYTES = 4 * MAX_MAPS * ROW_BYTES;
const encoder = new TextEncoder();

/** A change could not be put on disk, and so was not made. */
export class SaveError extends Error {
  override name = "SaveError";
}

/**
 * Keeps slot maps on disk. Each change is synced before its method returns, and writes one row.
 * Only when the rows run out is the file replaced, by renaming one of twice the size over it.
 */
export class StateFile {
  #path: string;
  /** Locked, so that two servers never share it. */
  #file: Deno.FsFile | undefined;
  /** The file's size while it is known to be laid out as `#rows`. */
  #size: number | undefined;
  #rows: Row[] = [];
  #rowOfMap = new Map<number, number>();
  #freeRows: number[] = [];

  /** Opens or creates the file. One that cannot be read is left as it is. */
  constructor(path: string) {
    this.#path = path;
    try {
      this.#load();
    } catch (error) {
      this.close();
      throw new Error(`Cannot use the state file ${path}: ${errorText(error)}`);
    }
  }

  /** The maps in the file. */
  get maps(): SlotMap[] {
    return this.#rows.filter((row) => row !== null);
  }

  /** Throws SaveError, as do `remove` and `clear`. */
  add(map: SlotMap): void {
    this.#save(() => {
      if (this.#freeRows.length === 0) this.#replace(this.maps);
      const row = this.#freeRows.at(-1)!;
      this.#write(row, map);
      this.#freeRows.pop();
      this.#rowOfMap.set(mapId(map.bank), row);
    });
  }

  remove(map: SlotMap): void {
    this.#save(() => {
      const row = this.#rowOfMap.get(mapId(map.bank))!;
      this.#write(row, null);
      this.#freeRows.push(row);
      this.#rowOfMap.delete(mapId(map.bank));
    });
  }

  clear(): void {
    this.#save(() => this.#replace([]));
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #load(): void {
    try {
      this.#path = Deno.realPathSync(this.#path);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      this.#path = linkTarget(this.#path);
      return this.#replace([]);
    }
    const { isFile, size } = Deno.statSync(this.#path);
    if (!isFile) throw new Error("it is not a regular file");
    if (size > MAX_FILE_BYTES) throw new Error("it is too large to be one");
    this.#file = Deno.openSync(this.#path, { read: true, write: true });
    if (!this.#file.tryLockSync(true)) throw new Error("another server is using it");
    const text = decodeText(Deno.readFileSync(this.#path));
    try {
      this.#index(parseState(text));
    } catch (error) {
      throw new Error(`${errorText(error)}; restore it, or remove it to start without maps`);
    }
    if (text === formatState(this.#rows) && size === text.length) this.#size = size;
  }

  #save(change: () => void): void {
    try {
      if (!this.#isInPlace()) this.#replace(this.maps);
      change();
    } catch (error) {
      throw new SaveError(`Cannot write the state file ${this.#path}: ${errorText(error)}`);
    }
  }

  /** False for a file that was edited, replaced or deleted, where a row would be lost or misplaced. */
  #isInPlace(): boolean {
    try {
      const { ino, size } = Deno.statSync(this.#path);
      return size === this.#size && ino === this.#file!.statSync().ino;
    } catch {
      return false;
    }
  }

  #write(row: number, content: Row): void {
    const file = this.#file!;
    const put = (content: Row): void => {
      file.seekSync((row + 1) * ROW_BYTES, Deno.SeekMode.Start);
      writeAll(file, formatRow(content));
      file.syncDataSync();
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

  #replace(maps: SlotMap[]): void {
    const length = Math.max(MIN_ROWS, 2 * maps.length);
    const rows = Array.from({ length }, (_, row): Row => maps[row] ?? null);
    const text = formatState(rows);
    const temporary = `${this.#path}.tmp`;
    const mode = this.#file?.statSync().mode ?? undefined;
    const file = Deno.openSync(temporary, { write: true, create: true, truncate: true, mode });
    try {
      if (!file.tryLockSync(true)) throw new Error("another server is using it");
      writeAll(file, text);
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
    this.#index(rows);
  }

  #index(rows: Row[]): void {
    this.#rows = rows;
    this.#rowOfMap = new Map(rows.flatMap((map, row) => map ? [[mapId(map.bank), row]] : []));
    this.#freeRows = rows.flatMap((map, row) => map ? [] : [row]).reverse();
  }
}

/** Where the symbolic links from `path` end, though no file is there. */
function linkTarget(path: string): string {
  let target: string;
  try {
    target = Deno.readLinkSync(path);
  } catch {
    return path;
  }
  return linkTarget(target.startsWith("/") ? target : directoryOf(path) + target);
}

/** With its slash; empty for the working directory. */
function directoryOf(path: string): string {
  return path.replace(/[^/]*$/, "");
}

function writeAll(file: Deno.FsFile, text: string): void {
  const bytes = encoder.encode(text);
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
}
