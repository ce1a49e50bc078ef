// The one way to stderr. A process has one, so this state is shared by all of its slots.

import { BoundedWriter } from "./bounded_writer.ts";

/**
 * What may wait for a stderr that nobody reads. Later lines are counted and dropped. It holds two
 * lines of JSON from each slot of the largest rack, which may all speak at once.
 */
const MAX_WAITING_BYTES = 512 * 1024;
const FLUSH_TIMEOUT_MS = 1000;

const encoder = new TextEncoder();
// A closed stderr leaves nowhere to report that it is closed.
const writer = new BoundedWriter(Deno.stderr, MAX_WAITING_BYTES, () => {});
let redirect: ((text: string) => void) | undefined;

/** Writes to stderr without ever blocking. False if the text was dropped. */
export function writeStderr(text: string): boolean {
  if (!redirect) return writer.write(encoder.encode(text));
  redirect(text);
  return true;
}

/** Hands all later text to `target`, such as a prompt that must be drawn again below it. */
export function redirectStderr(target: ((text: string) => void) | undefined): void {
  redirect = target;
}

/** Gives what is waiting a second to be written; call it before the process exits. */
export function flushStderr(): Promise<void> {
  return writer.flush(FLUSH_TIMEOUT_MS);
}
