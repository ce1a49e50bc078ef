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
/** Only the owner may read a capture, since it holds PINs. */
const MODE = 0o600;
/** Opened for reading too, a named pipe does not wait for its reader. */
const OPEN = { read: true, append: true, create: true, mode: MODE };
/**
 * How many of the runtime's 32 blocking threads captures may use. A dead disk or an unread pipe
 * blocks one for good.
 */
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
 * stops the capture until it is reopened. An earlier process's capture becomes `PATH.1` only when the
 * first packet comes, so that a start that fails cannot overwrite it.
 */
export class CaptureFile {
  readonly #path: string;
  readonly #history: CaptureHistory;
  readonly #log = getLog("DGSMTAP");
  readonly #openingLog: Log;
  readonly #onTrouble: () => void;
  readonly #writer: BoundedWriter;
  /** The last of the operations on the file, which run one after the other. */
  #work: Promise<void>;
  #file: Deno.FsFile | undefined;
  #isRegularFile = true;
  /** The length up to the last whole record. */
  #length = 0;
  #holdsEarlierCapture = false;
  #trouble: string | undefined;
  #isBehind = false;
  #isStopped = false;
  #isReopenDue = false;
  #isClosed = false;

  /**
   * Trouble with opening goes to `openingLog`, that of the first slot that asked for this file.
   * `onTrouble` is called whenever `trouble` has changed.
   */
  constructor(path: string, history: CaptureHistory, openingLog: Log, onTrouble: () => void) {
    this.#openingLog = openingLog;
    this.#onTrouble = onTrouble;
    this.#path = path;
    this.#history = history;
    const write = (records: Uint8Array): Promise<number> =>
      (this.#work = this.#work.then(() => this.#append(records))).then(() => records.length);
    // `#append` deals with its own failures.
    this.#writer = new BoundedWriter({ write }, MAX_WAITING_BYTES, () => {});
    this.#work = this.#keepTrying(() => this.#open());
  }

  /** Why nothing is being written, while that is so. */
  get trouble(): string | undefined {
    return this.#trouble;
  }

  write(record: Uint8Array): void {
    if (this.#isClosed || (this.#isStopped && !this.#isReopenDue)) return;
    const taken = this.#writer.write(record);
    if (!taken && !this.#isBehind) this.#log.error(`${this.#path} is too slow; dropping packets`);
    this.#isBehind = !taken;
  }

  /** Goes on at the end of whatever file has the path now, or in a new one. */
  reopen(): void {
    if (this.#isReopenDue) return;
    this.#isReopenDue = true;
    this.#work = this.#work.then(async () => {
      // The reader of a named pipe would take the closing for the capture's end.
      const mustStayOpen = !this.#isRegularFile && !this.#isStopped;
      this.#isReopenDue = this.#isStopped = false;
      if (!mustStayOpen) await this.#keepTrying(() => this.#open());
    });
  }

  async close(): Promise<void> {
    if (!this.#trouble) {
      const flushed = this.#writer.flush(CLOSE_TIMEOUT_MS);
      await within(CLOSE_TIMEOUT_MS, Promise.all([this.#work, flushed]));
    }
    this.#isClosed = true;
    this.#closeFile();
  }

  async #keepTrying(step: () => Promise<void>): Promise<void> {
    while (!this.#isClosed) {
      try {
        await onThread(step);
        if (this.#trouble) this.#openingLog.notice(`Now writing the capture ${this.#path}`);
        this.#setTrouble(undefined);
        break;
      } catch (error) {
        const trouble = errorText(error);
        if (trouble !== this.#trouble && !this.#isClosed) {
          this.#openingLog.error(`Cannot write the capture ${this.#path}: ${trouble}; retrying`);
        }
        this.#setTrouble(trouble);
        await sleep(RETRY_MS);
      }
    }
    if (this.#isClosed) this.#closeFile();
  }

  #setTrouble(trouble: string | undefined): void {
    if (trouble === this.#trouble) return;
    this.#trouble = trouble;
    this.#onTrouble();
  }

  async #open(): Promise<void> {
    this.#closeFile();
    const file = this.#file = await Deno.open(this.#path, OPEN);
    const { isFile, size } = await file.stat();
    this.#isRegularFile = isFile;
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
  }

  async #append(records: Uint8Array): Promise<void> {
    while (this.#holdsEarlierCapture && !this.#isClosed) {
      // Two steps, since a retry of the second must not put the new file in the place of the old.
      await this.#keepTrying(() => this.#setEarlierAside());
      await this.#keepTrying(() => this.#open());
    }
    if (this.#isClosed || this.#isStopped) return;
    this.#history.begun = true;
    await onThread(() => this.#writeAll(records)).catch((error) => this.#stop(error));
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
    if (this.#isClosed) return;
    this.#isStopped = true;
    this.#log.error(`Stopping the capture ${this.#path}: ${errorText(error)}`);
    this.#closeFile();
    this.#setTrouble(errorText(error));
  }

  #closeFile(): void {
    this.#file?.close();
    this.#file = undefined;
  }
}
