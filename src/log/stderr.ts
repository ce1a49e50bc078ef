// All writes to stderr go through this module, whose queue the slots of a process share.

import { cutFileEnd } from "../../ffi/libc.ts";
import { BoundedWriter } from "./bounded_writer.ts";
import { LineSink, type LossText } from "./line_sink.ts";

/**
 * What may wait for a stderr that nobody reads. Later lines are counted and dropped. It holds three
 * lines of JSON from each slot of the largest rack, which may all log at once.
 */
const MAX_WAITING_BYTES = 768 * 1024;
const STDERR = 2;
const FLUSH_TIMEOUT_MS = 1000;

const encoder = new TextEncoder();
const sink = new LineSink(Deno.stderr, (bytes) => cutFileEnd(STDERR, bytes));
// The sink counts what it cannot write, and never throws.
const writer = new BoundedWriter(sink, MAX_WAITING_BYTES, () => {});
let redirect: ((text: string) => void) | undefined;

/** Writes whole lines to stderr without ever blocking. Those that it loses are counted. */
export function writeStderr(text: string): void {
  if (redirect) return redirect(text);
  const bytes = encoder.encode(text);
  if (!writer.write(bytes)) sink.noteRefused(bytes);
}

/** Sets the line that tells of lost lines, once stderr takes any again. */
export function describeLossWith(text: LossText): void {
  sink.lossText = text;
}

/** Hands all later text to `target`, such as a prompt that must be drawn again below it. */
export function redirectStderr(target: ((text: string) => void) | undefined): void {
  redirect = target;
}

/** Waits up to a second for the queued lines to be written; call it before the process exits. */
export function flushStderr(): Promise<void> {
  return writer.flush(FLUSH_TIMEOUT_MS);
}
