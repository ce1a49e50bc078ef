// V8 lets garbage in its old generation grow by tens of megabytes before it collects, and keeps the
// pages afterwards. Collecting sooner saves a busy shell client 12 MB, at a pause of about 10 ms.
// A flood still leaves a high-water mark, in V8's pages and in the C heap. Giving that back takes up
// to 100 ms, so it is done only when the process has grown by much.

import { trimHeap } from "../../ffi/libc.ts";

const CHECK_MS = 10_000;
const MIN_GARBAGE_BYTES = 2 * 2 ** 20;
const GROWTH_SHARE = 0.2;
const MIN_SURPLUS_BYTES = 10 * 2 ** 20;

function heldBytes(): number {
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

/** The process's private memory, or 0 on a host without /proc. */
function privateBytes(): number {
  try {
    return Number(/RssAnon:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/self/status"))![1]) * 1024;
  } catch {
    return 0;
  }
}

const hasGrown = (now: number, before: number, minBytes: number): boolean =>
  now - before >= Math.max(minBytes, before * GROWTH_SHARE);

/** Collects in full whenever the heap or the process has grown. Does nothing without V8's `--expose-gc`. */
export function keepHeapSmall(checkMs = CHECK_MS): void {
  const { gc } = globalThis as { gc?: () => void };
  if (!gc) return;
  let lowest = heldBytes(), lowestPrivate = privateBytes();
  Deno.unrefTimer(setInterval(() => {
    const held = heldBytes(), own = privateBytes();
    lowest = Math.min(lowest, held);
    lowestPrivate = Math.min(lowestPrivate, own);
    if (hasGrown(own, lowestPrivate, MIN_SURPLUS_BYTES)) {
      giveBackMemory();
      lowestPrivate = privateBytes();
    } else if (hasGrown(held, lowest, MIN_GARBAGE_BYTES)) gc();
    else return;
    lowest = heldBytes();
  }, checkMs));
}

/** After a burst: collects in full, and returns the free pages of the C heap to the kernel. */
export function giveBackMemory(): void {
  // An ordinary collection keeps V8's emptied pages, and frees buffers only some time later.
  (globalThis as { gc?: (options: object) => void }).gc?.({ type: "major", flavor: "last-resort" });
  trimHeap();
}
