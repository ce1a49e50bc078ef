import { HttpServer } from "../http/http_server.ts";
import { getLog } from "../log/log.ts";
import { type Address, formatAddress } from "../rspro/address.ts";
import { errorText } from "../text/error_text.ts";
import { formatMetrics, type Report } from "./metrics.ts";

/** Serves /metrics and /healthz until disposed of. Throws if it cannot listen. */
export function serveMetrics(address: Address, reports: () => Report[]): AsyncDisposable {
  const answer = ({ method, url }: Request): Response => {
    const path = URL.parse(url)?.pathname;
    if (path !== "/metrics" && path !== "/healthz") {
      return new Response("Try /metrics or /healthz\n", { status: 404 });
    }
    if (method !== "GET" && method !== "HEAD") {
      return new Response("Only GET works here\n", {
        status: 405,
        headers: { allow: "GET, HEAD" },
      });
    }
    const slots = reports();
    if (path === "/metrics") {
      const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
      return new Response(formatMetrics(slots), { headers });
    }
    // Always 200: a supervisor that restarted us for one slot's trouble would reset every modem.
    const working = slots.filter(({ atr }) => atr !== null).length;
    return new Response(`ok: ${working} of ${slots.length} slots have a card\n`);
  };

  try {
    return new HttpServer(address, answer, getLog("DMAIN"));
  } catch (error) {
    throw new Error(`Cannot serve metrics on ${formatAddress(address)}: ${errorText(error)}`);
  }
}
