// V8 lets garbage in its old generation grow by tens of megabytes before it collects, and keeps the
// pages afterwards. Collecting sooner saves a busy shell client 12 MB, at a pause of about 10 ms.

import { trimHeap } from "../../ffi/libc.ts";

const CHECK_MS = 10_000;
const MIN_GARBAGE_BYTES = 2 * 2 ** 20;
const GROWTH_SHARE = 0.2;

function heldBytes(): number {
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

/** Collects in full whenever the heap has grown. Does nothing without V8's `--expose-gc`. */
export function keepHeapSmall(checkMs = CHECK_MS): void {
  const { gc } = globalThis as { gc?: () => void };
  if (!gc) return;
  let lowest = heldBytes();
  Deno.unrefTimer(setInterval(() => {
    const held = heldBytes();
    lowest = Math.min(lowest, held);
    if (held - lowest < Math.max(MIN_GARBAGE_BYTES, lowest * GROWTH_SHARE)) return;
    gc();
    lowest = heldBytes();
  }, checkMs));
}

/** After a burst: collects in full, and returns the free pages of the C heap to the kernel. */
export function giveBackMemory(): void {
  // An ordinary collection keeps V8's emptied pages, and frees buffers only some time later.
  (globalThis as { gc?: (options: object) => void }).gc?.({ type: "major", flavor: "last-resort" });
  trimHeap();
}
