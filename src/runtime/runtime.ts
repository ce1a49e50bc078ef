// What every command needs of the Deno runtime, and Deno has no flag for.

import { releaseStartupMemory, reserveLoopbackPort } from "../../ffi/libc.ts";
import { keepHeapSmall } from "./collector.ts";

/** `deno run` opens a debugger here on SIGUSR1, through which any local user could run code. */
const DEBUGGER_PORT = 9229;
/** Out of the start-up's way, and before Deno begins to watch for the signal at 500 ms. */
const SETTLE_MS = 100;

/** Keeps the debugger shut and the heap small, and gives back the memory of the start-up. */
export function tameRuntime(): void {
  // A compiled executable has no debugger.
  let guarded = Deno.build.standalone;
  const guard = (): boolean => guarded ||= reserveLoopbackPort(DEBUGGER_PORT);

  Deno.addSignalListener("SIGUSR1", () => {
    if (guard()) return;
    // The port was not ours, so the debugger may have opened, just before this or just after.
    const close = (): void => process.getBuiltinModule("node:inspector").close();
    close();
    setTimeout(close);
  });
  Deno.unrefTimer(setTimeout(() => {
    guard();
    keepHeapSmall();
    try {
      releaseStartupMemory();
    } catch { /* Without /proc the pages stay, until the kernel needs them. */ }
  }, SETTLE_MS));
}
