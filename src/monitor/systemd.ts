import { getLog } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";

/** Tells systemd, if it started us and wants to know, that we serve, and then feeds its watchdog. */
export function notifyReady(): void {
  const path = Deno.env.get("NOTIFY_SOCKET")?.replace(/^@/, "\0");
  if (!path) return;
  const socket = Deno.listenDatagram({
    transport: "unixpacket",
    path: `\0osmo-remsim-${Deno.pid}`,
  });
  const tell = (text: string): Promise<unknown> =>
    socket.send(new TextEncoder().encode(text), { transport: "unixpacket", path })
      .catch((error) => getLog("DMAIN").error(`Cannot notify systemd: ${errorText(error)}`));
  tell("READY=1");
  const watchdogMs = Number(Deno.env.get("WATCHDOG_USEC")) / 1000;
  if (watchdogMs > 0) Deno.unrefTimer(setInterval(() => tell("WATCHDOG=1"), watchdogMs / 3));
}
