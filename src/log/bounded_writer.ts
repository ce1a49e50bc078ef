import { writeAll } from "../files/write_all.ts";
import { within } from "../time/clock.ts";

const NOTHING = new Uint8Array(0);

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
  /** One buffer, since an array for each short line would take five times the memory. */
  #waiting = NOTHING;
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
    const needed = this.#waitingBytes + bytes.length;
    if (needed > this.#waiting.length) {
      const larger = new Uint8Array(Math.max(needed, 2 * this.#waiting.length));
      larger.set(this.#waiting);
      this.#waiting = larger;
    }
    this.#waiting.set(bytes, this.#waitingBytes);
    this.#waitingBytes = needed;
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
    while (this.#waitingBytes > 0) {
      const chunk = this.#waiting.subarray(0, this.#waitingBytes);
      this.#waiting = NOTHING;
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
