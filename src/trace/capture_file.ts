import { BoundedWriter } from "../log/bounded_writer.ts";
import { getLog } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { fileHeader } from "./pcap.ts";

/** What may wait for a slow disk. Later packets are dropped. */
const MAX_WAITING_BYTES = 1024 * 1024;
const CLOSE_TIMEOUT_MS = 2000;
/** Captures hold PINs. */
const MODE = 0o600;

/** A pcap file that is written in the background. Any trouble ends the capture and nothing else. */
export class CaptureFile {
  readonly #path: string;
  readonly #log = getLog("DGSMTAP");
  readonly #writer: BoundedWriter;
  #file: Deno.FsFile | undefined;
  /** The length up to the last whole record. */
  #length = 0;
  #behind = false;

  /** Throws if the path is a mistake. An earlier capture is `resumed`, or kept as `PATH.1`. */
  constructor(path: string, resumed: boolean) {
    this.#path = path;
    const sink = { write: (records: Uint8Array) => this.#append(records) };
    this.#writer = new BoundedWriter(sink, MAX_WAITING_BYTES, (error) => this.#stop(error));
    try {
      this.#file = open(path, resumed);
      this.#length = this.#file.statSync().size;
    } catch (error) {
      const { NotFound, PermissionDenied, IsADirectory, NotADirectory } = Deno.errors;
      if (
        [NotFound, PermissionDenied, IsADirectory, NotADirectory].some((e) => error instanceof e)
      ) {
        throw new Error(`Cannot write the capture ${path}: ${errorText(error)}`);
      }
      this.#stop(error);
    }
    if (this.#length === 0) this.write(fileHeader());
  }

  write(record: Uint8Array): void {
    if (!this.#file) return;
    const taken = this.#writer.write(record);
    if (!taken && !this.#behind) this.#log.error(`${this.#path} is too slow; dropping packets`);
    this.#behind = !taken;
  }

  async close(): Promise<void> {
    await this.#writer.flush(CLOSE_TIMEOUT_MS);
    this.#file?.close();
    this.#file = undefined;
  }

  async #append(records: Uint8Array): Promise<number> {
    for (let at = 0; this.#file && at < records.length;) {
      at += await this.#file.write(records.subarray(at));
    }
    this.#length += records.length;
    return records.length;
  }

  #stop(error: unknown): void {
    this.#log.error(`Stopping the capture ${this.#path}: ${errorText(error)}`);
    const file = this.#file;
    this.#file = undefined;
    // Half a record would make readers call the whole file damaged. Pipes cannot be cut.
    file?.truncate(this.#length).catch(() => {}).finally(() => file.close());
  }
}

function open(path: string, resumed: boolean): Deno.FsFile {
  let old: Deno.FileInfo | undefined;
  try {
    old = Deno.lstatSync(path);
  } catch { /* Opening reports whatever matters. */ }
  if (!resumed && old?.isFile && old.size > 0) Deno.renameSync(path, `${path}.1`);
  // Opened for reading too, a named pipe does not wait for its reader.
  const file = Deno.openSync(path, {
    read: true,
    write: true,
    create: true,
    truncate: !resumed,
    append: resumed,
    mode: MODE,
  });
  if (file.statSync().isFile) Deno.chmodSync(path, MODE);
  return file;
}
