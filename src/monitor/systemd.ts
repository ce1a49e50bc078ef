// The part of systemd's protocol, sd_notify(3), that our units use.

import { getLog } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";

/** The watchdog is fed this often in each of its timeouts, so that one late message does no harm. */
const FEEDS_PER_TIMEOUT = 3;
/** The longest interval that a timer takes. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Takes a variable out of the environment, so that no event script can notify systemd as us. */
function take(name: string): string | undefined {
  const value = Deno.env.get(name);
  Deno.env.delete(name);
  return value;
}

const socketPath = take("NOTIFY_SOCKET")?.replace(/^@/, "\0");
const watchdogMs = Number(take("WATCHDOG_USEC")) / 1000;
const watchedPid = Number(take("WATCHDOG_PID") ?? Deno.pid);

/**
 * A function that sends a message to `path`, unless the one before is still on its way. Of failures
 * in a row, it logs the first.
 */
function sender(path: string): (message: string) => Promise<void> {
  let socket: Deno.DatagramConn | undefined;
  let isSending = false, isFailing = false;
  return async (message) => {
    if (isSending) return;
    isSending = true;
    try {
      // Deno sends only from a bound socket. An abstract name needs no writable directory.
      socket ??= Deno.listenDatagram({ transport: "unixpacket", path: `\0${crypto.randomUUID()}` });
      await socket.send(new TextEncoder().encode(message), { transport: "unixpacket", path });
      isFailing = false;
    } catch (error) {
      if (!isFailing) getLog("DMAIN").error(`Cannot notify systemd: ${errorText(error)}`);
      isFailing = true;
    }
    isSending = false;
  };
}

/**
 * Tells systemd that we are ready, if it has given us a socket for that. From then on the event loop
 * feeds its watchdog, so that a process that hangs is restarted.
 */
export function notifyReady(): void {
  if (!socketPath) return;
  // `systemctl reload` sends SIGHUP, which must not end a service that has nothing to read again.
  Deno.addSignalListener("SIGHUP", () => {});
  const send = sender(socketPath);
  send("READY=1");
  // Where a unit starts us through a shell script, the script is the process that is watched.
  if (watchdogMs > 0 && [Deno.pid, Deno.ppid].includes(watchedPid)) {
    const intervalMs = Math.min(watchdogMs / FEEDS_PER_TIMEOUT, MAX_TIMER_MS);
    Deno.unrefTimer(setInterval(() => send("WATCHDOG=1"), intervalMs));
  }
}
