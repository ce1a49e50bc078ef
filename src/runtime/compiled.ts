// What the `deno` command and our launchers do for the other kinds of executable, but the runtime of
// `deno compile` leaves undone.

import { raiseOpenFileLimit } from "../../ffi/libc.ts";

/** The commands that run for months, and take SIGHUP as a request. */
const DAEMONS = ["run", "client-st2", "server", "bankd"];

/** Call this before a command's code is loaded, which is the slow part of a start. */
export function prepareCompiled(command: string): void {
  if (!Deno.build.standalone) return;
  if (command === "borrow") saveIgnoredSignals();
  // A request for a report or a reload must not end the program before it listens for one.
  Deno.addSignalListener("SIGUSR1", () => {});
  if (DAEMONS.includes(command)) Deno.addSignalListener("SIGHUP", () => {});
  // The usual soft limit of 1,024 is less than a server needs for its peers.
  raiseOpenFileLimit();
  // This runtime ignores --unstable-no-legacy-abort, and would put its advice into our log.
  const { warn } = console;
  console.warn = (...words: unknown[]): void => {
    if (!String(words[0]).includes("--unstable-no-legacy-abort")) warn(...words);
  };
}

/** The first listener ends the ignoring of SIGHUP, which `borrow` must pass on to its command. */
function saveIgnoredSignals(): void {
  try {
    const [, mask] = /^SigIgn:\s*(\w+)/m.exec(Deno.readTextFileSync("/proc/self/status"))!;
    Deno.env.set("OSMO_REMSIM_SAVED_SIGIGN", mask);
  } catch {
    // Without /proc there is no telling, and SIGHUP counts.
  }
}
