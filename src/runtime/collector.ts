// V8 lets garbage in its old generation grow by tens of megabytes before it collects, and keeps the
// pages afterwards. Collecting sooner saves a busy shell client 12 MB, at a pause of 10 to 30 ms.
// A flood still leaves a high-water mark, in V8's pages and in the C heap. Giving that back takes
// about 100 ms, so it is done only after a flood or when the process has grown by much.

import { trimHeap } from "../../ffi/libc.ts";

const CHECK_MS = 10_000;
const MIN_GARBAGE_BYTES = 2 * 2 ** 20;
const GROWTH_SHARE = 0.2;
const MIN_SURPLUS_BYTES = 10 * 2 ** 20;

let wasFlooded = false;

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
  const { gc } = globalThis as { gc?: (options?: object) => void };
  if (!gc) return;
  let lowest = heldBytes(), lowestPrivate = privateBytes();
  Deno.unrefTimer(setInterval(() => {
    const held = heldBytes(), own = privateBytes();
    lowest = Math.min(lowest, held);
    lowestPrivate = Math.min(lowestPrivate, own);
    if (wasFlooded || hasGrown(own, lowestPrivate, MIN_SURPLUS_BYTES)) {
      wasFlooded = false;
      // An ordinary collection keeps V8's emptied pages, and frees buffers only some time later.
      gc({ type: "major", flavor: "last-resort" });
      trimHeap();
      lowestPrivate = privateBytes();
    } else if (hasGrown(held, lowest, MIN_GARBAGE_BYTES)) gc();
    else return;
    lowest = heldBytes();
  }, checkMs));
}

/**
 * Has the next check of `keepHeapSmall` give free memory back to the kernel. That is not done at
 * once, since a peer could then keep the process collecting with one small flood after another.
 */
export function noteFlood(): void {
  wasFlooded = true;
}
