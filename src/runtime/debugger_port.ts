// Under `deno run`, SIGUSR1 opens a debugger, through which any local user could run code as us and
// read PINs. Operators send that signal to ask for a report, and Deno has no flag against this.

import { reserveLoopbackPort } from "../../ffi/libc.ts";

const DEBUGGER_PORT = 9229;
/** Late enough not to slow the start, and before Deno begins to watch for the signal at 500 ms. */
const RESERVE_AFTER_MS = 100;

/** Takes the debugger's port, without listening on it, so that the debugger cannot open. */
export function keepDebuggerShut(): void {
  // A compiled executable has no debugger.
  let isSafe = Deno.build.standalone;
  const reserve = (): boolean => isSafe ||= reserveLoopbackPort(DEBUGGER_PORT);

  Deno.addSignalListener("SIGUSR1", () => {
    if (reserve()) return;
    // The port was not ours, so the debugger may have opened, just before this or just after.
    const close = (): void => process.getBuiltinModule("node:inspector").close();
    close();
    setTimeout(close);
  });
  Deno.unrefTimer(setTimeout(reserve, RESERVE_AFTER_MS));
}
