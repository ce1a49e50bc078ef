import { isWritable } from "../../../ffi/libc.ts";
import { print } from "../../log/stdout.ts";

const STDOUT = 1;
/** What a writable pipe is sure to take. */
const PIPE_BUF = 4096;
const RETRY_MS = 20;
/**
 * Pieces of PIPE_BUF bytes that may wait. The longest answer has 49, and the shell runs no command
 * while any wait, so only a flood of cards that come and go can reach this limit.
 */
const MAX_WAITING = 128;

/** Writes lines to stdout at once, but never blocks: signals and keepalives must go on working. */
export class Output {
  readonly #onDrained: () => void;
  readonly #onEnd: (error?: unknown) => void;
  #waiting: string[] = [];
  /** Bytes that stdout is sure to take without blocking. When they run out, poll it again. */
  #room = PIPE_BUF;

  /** `onEnd` gets an error, or none if stdout's reader has closed it. */
  constructor(onDrained: () => void, onEnd: (error?: unknown) => void) {
    this.#onDrained = onDrained;
    this.#onEnd = onEnd;
  }

  /** Whether lines wait for stdout's reader. */
  get blocked(): boolean {
    return this.#waiting.length > 0;
  }

  /** Whether no more notices of cards should be written. */
  get full(): boolean {
    return this.#waiting.length >= MAX_WAITING;
  }

  /** Takes whole lines of ASCII. */
  write(line: string): void {
    for (let at = 0; at < line.length; at += PIPE_BUF) {
      const piece = line.slice(at, at + PIPE_BUF);
      if (!this.blocked && this.#tryWrite(piece)) continue;
      if (!this.blocked) setTimeout(() => this.#retry(), RETRY_MS);
      this.#waiting.push(piece);
    }
  }

  #retry(): void {
    while (this.blocked && this.#tryWrite(this.#waiting[0])) this.#waiting.shift();
    if (this.blocked) setTimeout(() => this.#retry(), RETRY_MS);
    else this.#onDrained();
  }

  #tryWrite(piece: string): boolean {
    if (piece.length > this.#room) {
      if (!isWritable(STDOUT)) return false;
      this.#room = PIPE_BUF;
    }
    this.#room -= piece.length;
    try {
      if (!print(piece)) this.#onEnd();
    } catch (error) {
      this.#onEnd(error);
    }
    return true;
  }
}
