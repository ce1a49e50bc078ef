import { HttpServer } from "../net/http_server.ts";
import { getLog } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { sideResolver } from "../net/resolver.ts";
import { errorText } from "../text/error_text.ts";
import { type Opener, SideService } from "./side_service.ts";

/** What a program shows of itself. */
export interface MetricsSource {
  /** In Prometheus's text format. */
  metrics(): string;
  /** A few words for /healthz. */
  health(): string;
}

/** Serves /metrics and /healthz until disposed of. If it cannot listen, it logs that and retries. */
export function serveMetrics(address: Address, source: MetricsSource): AsyncDisposable {
  const service = new SideService();
  service.serve(metricsOpener(address, source));
  return service;
}

/** The way to open a listener for /metrics and /healthz. */
export function metricsOpener(address: Address, source: MetricsSource): Opener {
  const description = `metrics on ${formatAddress(address)}`;
  const open = async (): Promise<AsyncDisposable> => {
    try {
      // Given a name, Deno.serve would look it up on the thread that serves the modems.
      const [host] = await sideResolver.resolve(address.host);
      const handler = (request: Request): Response => answer(request, source);
      return new HttpServer({ host, port: address.port }, handler, getLog("DMAIN"));
    } catch (cause) {
      throw new Error(`Cannot serve ${description}: ${errorText(cause)}`, { cause });
    }
  };
  return { description, open };
}

function answer({ method, url }: Request, source: MetricsSource): Response {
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
}
