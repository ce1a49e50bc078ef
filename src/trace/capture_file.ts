import { writeAll } from "../files/write_all.ts";
import { BoundedWriter } from "../log/bounded_writer.ts";
import { getLog, type Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { sleep, within } from "../time/clock.ts";
import { fileHeader } from "./pcap.ts";

/** What may wait for a slow disk, or for a file that cannot be opened. Later packets are dropped. */
const MAX_WAITING_BYTES = 1024 * 1024;
const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 2000;
/** Captures hold PINs. */
const MODE = 0o600;
/** Opened for reading too, a named pipe does not wait for its reader. */
const OPEN = { read: true, append: true, create: true, mode: MODE };
/** Of the runtime's 32 blocking threads. A dead disk or an unread pipe keeps one for good. */
const MAX_THREADS = 8;

const threadsInUse = new Set<Promise<unknown>>();

/** Runs file operations, as soon as captures hold fewer than their share of the threads. */
async function onThread<T>(work: () => Promise<T>): Promise<T> {
  while (threadsInUse.size >= MAX_THREADS) await Promise.race(threadsInUse).catch(() => {});
  const done: Promise<T> = work().finally(() => threadsInUse.delete(done));
  threadsInUse.add(done);
  return await done;
}

/** What a process remembers of a path, while the slots that write to it come and go. */
export interface CaptureHistory {
  /** Whether this process has written a packet there. */
  begun: boolean;
}

/** Throws if no capture can be written at `path` because the path is a mistake. */
export function checkCapturePath(path: string): void {
  try {
    // The reader of a named pipe would take the closing for the capture's end.
    if (!isPipe(path)) Deno.openSync(path, OPEN).close();
  } catch (cause) {
    const { NotFound, PermissionDenied, IsADirectory, NotADirectory } = Deno.errors;
    const mistakes = [NotFound, PermissionDenied, IsADirectory, NotADirectory];
    if (!mistakes.some((type) => cause instanceof type)) return;
    throw new Error(`Cannot write the capture ${path}: ${errorText(cause)}`, { cause });
  }
}

function isPipe(path: string): boolean {
  try {
    return Deno.statSync(path).isFifo === true;
  } catch {
    return false;
  }
}

/**
 * A pcap file that is written in the background. Opening is retried until it works; a failed write
 * ends the capture and nothing else. An earlier process's capture becomes `PATH.1` only when the
 * first packet comes, so that starts which come to nothing cannot push it out.
 */
export class CaptureFile {
  readonly #path: string;
  readonly #history: CaptureHistory;
  readonly #log = getLog("DGSMTAP");
  readonly #openingLog: Log;
  readonly #writer: BoundedWriter;
  readonly #opened: Promise<void>;
  #file: Deno.FsFile | undefined;
  /** The length up to the last whole record. */
  #length = 0;
  #holdsEarlierCapture = false;
  /** Why the file cannot be opened, while it cannot. */
  #trouble: string | undefined;
  #behind = false;
  #ended = false;

  /** Trouble with opening is logged under `slot`, the first that asked for this file. */
  constructor(path: string, history: CaptureHistory, slot?: string) {
    this.#openingLog = getLog("DGSMTAP", slot);
    this.#path = path;
    this.#history = history;
    const sink = { write: (records: Uint8Array) => this.#append(records) };
    this.#writer = new BoundedWriter(sink, MAX_WAITING_BYTES, (error) => this.#stop(error));
    this.#opened = this.#keepTrying(() => this.#open());
  }

  write(record: Uint8Array): void {
    if (this.#ended) return;
    const taken = this.#writer.write(record);
    if (!taken && !this.#behind) this.#log.error(`${this.#path} is too slow; dropping packets`);
    this.#behind = !taken;
  }

  async close(): Promise<void> {
    if (!this.#trouble) {
      const flushed = this.#writer.flush(CLOSE_TIMEOUT_MS);
      await within(CLOSE_TIMEOUT_MS, Promise.all([this.#opened, flushed]));
    }
    this.#ended = true;
    this.#closeFile();
  }

  async #keepTrying(step: () => Promise<void>): Promise<void> {
    while (!this.#ended) {
      try {
        await onThread(step);
        if (this.#trouble) this.#openingLog.notice(`Now writing the capture ${this.#path}`);
        this.#trouble = undefined;
        break;
      } catch (error) {
        const trouble = `Cannot write the capture ${this.#path}: ${errorText(error)}; retrying`;
        if (trouble !== this.#trouble && !this.#ended) this.#openingLog.error(trouble);
        this.#trouble = trouble;
        await sleep(RETRY_MS);
      }
    }
    if (this.#ended) this.#closeFile();
  }

  async #open(): Promise<void> {
    this.#closeFile();
    const file = this.#file = await Deno.open(this.#path, OPEN);
    const { isFile, size } = await file.stat();
    const header = fileHeader();
    const isBlank = size === 0 ||
      (size === header.length && (await Deno.readFile(this.#path)).toHex() === header.toHex());
    this.#holdsEarlierCapture = !isBlank && !this.#history.begun;
    if (this.#holdsEarlierCapture) return;
    if (isFile) await Deno.chmod(this.#path, MODE);
    this.#length = size;
    if (size === 0) await this.#writeAll(header);
  }

  async #setEarlierAside(): Promise<void> {
    try {
      // A symbolic link stays, and the file behind it is set aside.
      const path = await Deno.realPath(this.#path);
      await Deno.rename(path, `${path}.1`);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
    await this.#open();
  }

  async #append(records: Uint8Array): Promise<number> {
    await this.#opened;
    if (this.#holdsEarlierCapture) await this.#keepTrying(() => this.#setEarlierAside());
    if (!this.#ended) {
      this.#history.begun = true;
      await onThread(() => this.#writeAll(records));
    }
    return records.length;
  }

  async #writeAll(bytes: Uint8Array): Promise<void> {
    try {
      if (this.#file) await writeAll(this.#file, bytes);
      this.#length += bytes.length;
    } catch (error) {
      // Half a record would make readers call the whole file damaged. Pipes cannot be cut.
      await this.#file?.truncate(this.#length).catch(() => {});
      throw error;
    }
  }

  #stop(error: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#log.error(`Stopping the capture ${this.#path}: ${errorText(error)}`);
    this.#closeFile();
  }

  #closeFile(): void {
    this.#file?.close();
    this.#file = undefined;
  }
}
