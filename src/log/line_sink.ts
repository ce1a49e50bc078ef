import { errorText } from "../text/error_text.ts";
import type { Sink } from "./bounded_writer.ts";

const NEWLINE = 0x0a;

/** Makes the line that tells of lost lines. `cause` is missing if nobody read them in time. */
export type LossText = (lines: number, cause: string | undefined) => string;

const countLines = (bytes: Uint8Array): number =>
  bytes.reduce((count, byte) => count + Number(byte === NEWLINE), 0);

/**
 * Writes lines to a target that may fail, as a file on a full disk does. It leaves no half line
 * behind, counts the lines that are lost, and tells of them when the target takes lines again.
 */
export class LineSink implements Sink {
  lossText: LossText | undefined;
  readonly #target: Sink;
  readonly #takeBack: (bytes: number) => boolean;
  #lost = 0;
  #cause: string | undefined;
  /** Lines that found the queue before this sink full. They are newer than all that it holds. */
  #refused = 0;
  #endsInHalfLine = false;

  /** `takeBack` removes the last bytes that were written to `target`, and tells whether it could. */
  constructor(target: Sink, takeBack: (bytes: number) => boolean) {
    this.#target = target;
    this.#takeBack = takeBack;
  }

  noteRefused(lines: Uint8Array): void {
    this.#refused += countLines(lines);
  }

  /** Takes whole lines, and never fails. */
  async write(lines: Uint8Array): Promise<number> {
    const refusedAfter = this.#refused;
    this.#refused = 0;
    const written = await this.#reportLoss() ? await this.#writeLines(lines) : 0;
    this.#lost += countLines(lines.subarray(written)) + refusedAfter;
    if (refusedAfter > 0) await this.#reportLoss();
    return lines.length;
  }

  /** False if the target takes nothing yet. */
  async #reportLoss(): Promise<boolean> {
    if (this.#lost === 0) return true;
    if (this.#endsInHalfLine && await this.#writeLines(Uint8Array.of(NEWLINE)) === 0) return false;
    this.#endsInHalfLine = false;
    const line = new TextEncoder().encode(this.lossText?.(this.#lost, this.#cause) ?? "");
    if (await this.#writeLines(line) < line.length) return false;
    this.#lost = 0;
    this.#cause = undefined;
    return true;
  }

  /** Resolves to the length of the lines that were written whole. */
  async #writeLines(lines: Uint8Array): Promise<number> {
    let at = 0;
    try {
      while (at < lines.length) at += await this.#target.write(lines.subarray(at));
      return at;
    } catch (error) {
      this.#cause = errorText(error);
      const whole = lines.subarray(0, at).lastIndexOf(NEWLINE) + 1;
      if (at > whole && !this.#takeBack(at - whole)) this.#endsInHalfLine = true;
      return whole;
    }
  }
}
