// At a first start, with no code cache yet, Deno parses the bundle and leaves 5 MB free in the C
// heap. That is the start after each installation or upgrade, and it may run for months.

import { trimHeap } from "../../ffi/libc.ts";

/** By then the command's bundle has been loaded and compiled. */
const TRIM_AFTER_MS = 500;

/** Returns the C heap's free pages to the kernel, once. */
export function giveBackStartUpMemory(): void {
  Deno.unrefTimer(setTimeout(trimHeap, TRIM_AFTER_MS));
}
