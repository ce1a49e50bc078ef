import { awaitCurrentCopies, COPIES_STALLED } from "../text/file_copies.ts";
import { getLog } from "../log/log.ts";

/**
 * Resolves on SIGTERM or SIGINT. Another one, over a second later, ends the process at once. With
 * `onHangUp`, SIGHUP counts too: that is for a program with nothing to read again.
 */
export function stopSignal({ onHangUp = false } = {}): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  let firstAt: number | undefined;
  const onSignal = (): void => {
    // A terminal and a wrapper such as timeout(1) may each deliver the same request.
    firstAt ??= performance.now();
    if (performance.now() - firstAt > 1000) Deno.exit(1);
    resolve();
  };
  Deno.addSignalListener("SIGTERM", onSignal);
  Deno.addSignalListener("SIGINT", onSignal);
  if (onHangUp) Deno.addSignalListener("SIGHUP", onSignal);
  // A log or a capture that reaches the limit on file sizes must fail like one on a full disk.
  Deno.addSignalListener("SIGXFSZ", () => {});
  return promise;
}

/** Calls `reload` on each SIGHUP, once the files that it reads are as they were at the signal. */
export function onReloadSignal(reload: () => void): void {
  Deno.addSignalListener("SIGHUP", async () => {
    if (!await awaitCurrentCopies()) getLog("DMAIN").error(COPIES_STALLED);
    reload();
  });
}
