import { HttpServer } from "../net/http_server.ts";
import { getLog } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { errorText } from "../text/error_text.ts";

/** What a program shows of itself. */
export interface MetricsSource {
  /** In Prometheus's text format. */
  metrics(): string;
  /** A few words for /healthz. */
  health(): string;
}

/** Serves /metrics and /healthz until disposed of. Throws if it cannot listen. */
export function serveMetrics(address: Address, source: MetricsSource): AsyncDisposable {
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
    if (path === "/metrics") {
      const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
      return new Response(source.metrics(), { headers });
    }
    // Always 200: a supervisor that restarted us for one slot's trouble would reset every modem.
    return new Response(`ok: ${source.health()}\n`);
  };

  try {
    return new HttpServer(address, answer, getLog("DMAIN"));
  } catch (error) {
    throw new Error(`Cannot serve metrics on ${formatAddress(address)}: ${errorText(error)}`);
  }
}
