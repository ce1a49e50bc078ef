import { writeAll } from "../files/write_all.ts";
import { within } from "../time/clock.ts";

/** Where bytes go: stderr or a file. */
export interface Sink {
  write(bytes: Uint8Array): Promise<number>;
}

/**
 * Writes in the background, so that a blocked pipe or a slow disk never blocks the caller. A write
 * that would make more than `limit` bytes wait is refused whole.
 */
export class BoundedWriter {
  readonly #sink: Sink;
  readonly #limit: number;
  readonly #onError: (error: unknown) => void;
  #waiting: Uint8Array[] = [];
  #waitingBytes = 0;
  #draining: Promise<void> | undefined;

  /** After `onError`, what was being written is lost, and later writes are tried afresh. */
  constructor(sink: Sink, limit: number, onError: (error: unknown) => void) {
    this.#sink = sink;
    this.#limit = limit;
    this.#onError = onError;
  }

  /** Queues the bytes. False if they were refused. */
  write(bytes: Uint8Array): boolean {
    if (this.#waitingBytes + bytes.length > this.#limit) return false;
    this.#waiting.push(bytes);
    this.#waitingBytes += bytes.length;
    this.#draining ??= this.#drain();
    return true;
  }

  /** Waits until all is written, or for `timeoutMs`. */
  flush(timeoutMs: number): Promise<void> {
    return within(timeoutMs, this.#draining);
  }

  async #drain(): Promise<void> {
    // Let the caller finish first, so that all that it writes goes out in one system call.
    await undefined;
    while (this.#waiting.length > 0) {
      const chunk = new Uint8Array(this.#waitingBytes);
      this.#waiting.reduce((at, part) => (chunk.set(part, at), at + part.length), 0);
      this.#waiting = [];
      this.#waitingBytes = 0;
      try {
        await writeAll(this.#sink, chunk);
      } catch (error) {
        this.#onError(error);
      }
    }
    this.#draining = undefined;
  }
}
