import { HttpServer } from "../../net/http_server.ts";
import { getLog, logAlways } from "../../log/log.ts";
import { type Address, formatAddress, isLoopback } from "../../net/address.ts";
import { errorText } from "../../text/error_text.ts";
import { parseKeyPair, toPem } from "../../net/tls/pem.ts";
import { readTextFile } from "../../text/text_file.ts";
import { listenError } from "../../net/transport.ts";
import { servePage } from "../page/serve.ts";
import { API_PREFIX } from "../../api/types.ts";
import { MapRefused } from "../maps/allocator.ts";
import { checkOrigin, checkToken, HttpError, readBody } from "./guards.ts";
import { ROUTES } from "./routes.ts";
import type { Server } from "../server.ts";

const log = getLog("DREST");

export interface RestOptions {
  /** Port 0 picks a free one. */
  address: Address;
  /** What every request must carry as its bearer token. */
  token?: string;
  /** Serves HTTPS in place of HTTP. Both are PEM; `cert` is the whole chain. */
  tls?: Deno.TlsCertifiedKeyPem;
}

/** Reads a PEM file with a key, its certificate and any chain, in any order. */
export async function readCertificate(path: string): Promise<Deno.TlsCertifiedKeyPem> {
  const text = await readTextFile(path);
  try {
    const { key, certificate, others } = parseKeyPair(text);
    return { key, cert: toPem([certificate, ...others]) };
  } catch (cause) {
    throw new Error(`Cannot use ${path} for HTTPS: ${errorText(cause)}`, { cause });
  }
}

/** The HTTP side of a server. It listens once made. */
export class RestApi {
  readonly address: Address;
  readonly #server: Server;
  readonly #token: string | undefined;
  readonly #http: HttpServer;

  constructor(server: Server, { address, token, tls }: RestOptions) {
    this.#server = server;
    this.#token = token;
    try {
      this.#http = new HttpServer(address, (request) => this.#respond(request), log, tls);
    } catch (error) {
      throw listenError("REST", address, error);
    }
    this.address = this.#http.address;
    if (token === undefined && !isLoopback(this.address.host)) {
      logAlways(
        "notice",
        `Warning: the REST API on ${formatAddress(this.address)} is exposed without a token, so ` +
          "anyone who reaches it can map any card; use --token-file",
      );
    }
  }

  /** Stops at once, without waiting for callers. */
  close(): Promise<void> {
    return this.#http[Symbol.asyncDispose]();
  }

  async #respond(request: Request): Promise<Response> {
    const url = URL.parse(request.url);
    const line = `${request.method} ${url?.pathname.slice(0, 100) ?? ""}`;
    try {
      if (!url) throw new HttpError(400, "The Host header or the path is malformed");
      const response = await this.#route(request, url);
      log.debug(`${line}: ${response.status}`);
      return response;
    } catch (error) {
      const { status, headers } = error instanceof HttpError
        ? error
        : { status: error instanceof MapRefused ? 400 : 500, headers: {} };
      log[status === 500 ? "error" : "notice"](`${line}: ${status} ${errorText(error)}`);
      return Response.json({ error: errorText(error) }, { status, headers });
    }
  }

  async #route(request: Request, url: URL): Promise<Response> {
    const fullPath = url.pathname.replace(/\/{2,}/g, "/");
    const page = ["GET", "HEAD"].includes(request.method) && servePage(fullPath);
    if (page) return page;

    const hasToken = this.#token !== undefined;
    checkOrigin(request, url, { hasToken, onLoopback: isLoopback(this.address.host) });
    if (hasToken) await checkToken(request, this.#token!);
    const body = await readBody(request);

    const path = fullPath.startsWith(API_PREFIX) ? fullPath.slice(API_PREFIX.length) : "";
    const [, resource, id] = /^(\/[^/]+)(?:\/([^/]+))?\/?$/.exec(path) ?? [];
    const actions = resource && ROUTES[id === undefined ? resource : `${resource}/ID`];
    if (!actions) {
      const paths = Object.keys(ROUTES).join(", ");
      throw new HttpError(404, `There is no such path; ${API_PREFIX} has ${paths}`);
    }
    if (!Object.hasOwn(actions, request.method)) {
      const allow = Object.keys(actions).join(", ");
      throw new HttpError(405, `This path takes only ${allow}`, { headers: { allow } });
    }
    return await actions[request.method]({ server: this.#server, id, body });
  }
}
