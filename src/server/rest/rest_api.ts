import { HttpServer } from "../../net/http_server.ts";
import { getLog, logAlways } from "../../log/log.ts";
import { type Address, formatAddress, isLoopback } from "../../net/address.ts";
import { errorText } from "../../text/error_text.ts";
import { parseKeyPair, toPem } from "../../net/tls/pem.ts";
import { readTextFile } from "../../text/text_file.ts";
import { listenError } from "../../net/transport.ts";
import { servePage } from "../page/serve.ts";
import { API_PREFIX, type ErrorBody } from "../../api/types.ts";
import { Refusal } from "../refusal.ts";
import { LEASE_ROUTES } from "./lease_routes.ts";
import {
  checkOrigin,
  checkToken,
  HttpError,
  MAX_BODY_BYTES,
  MAX_BULK_BODY_BYTES,
  readBody,
} from "./guards.ts";
import { ROUTES } from "./routes.ts";
import type { Server } from "../server.ts";

const log = getLog("DREST");
const BULK_PATHS = ["/changes", "/labels"];
const STATUSES: Record<Refusal["kind"], number> = {
  invalid: 400,
  missing: 404,
  conflict: 409,
  unavailable: 503,
};

export interface RestOptions {
  /** Port 0 picks a free one. */
  address: Address;
  /** What every request must carry as its bearer token. */
  token?: string;
  /** With `token`, a second one that may only read, and take, renew and end leases. */
  borrowToken?: string;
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
  /** The main token, and then any borrow token. Empty if requests need none. */
  readonly #tokens: string[];
  readonly #http: HttpServer;

  constructor(server: Server, { address, token, borrowToken, tls }: RestOptions) {
    this.#server = server;
    this.#tokens = token === undefined ? [] : [token, ...borrowToken ? [borrowToken] : []];
    try {
      this.#http = new HttpServer(
        address,
        (request, info) => this.#respond(request, info.remoteAddr.hostname),
        log,
        tls,
      );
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

  async #respond(request: Request, by: string): Promise<Response> {
    const url = URL.parse(request.url);
    // The id of a lease lets anybody end it, so it stays out of the log.
    const path = url?.pathname.replace(/(\/leases\/+)[^/].*/, "$1ID") ?? "";
    const line = `${request.method} ${path.slice(0, 100)}`;
    try {
      if (!url) throw new HttpError(400, "The Host header or the path is malformed");
      const response = await this.#route(request, url, by.replace(/^::ffff:(?=\d+\.)/, ""));
      log.debug(`${line}: ${response.status}`);
      return response;
    } catch (error) {
      const refusal = error instanceof Refusal ? error : undefined;
      const { status, headers } = error instanceof HttpError
        ? error
        : { status: refusal ? STATUSES[refusal.kind] : 500, headers: {} };
      log[status === 500 ? "error" : "notice"](`${line}: ${status} ${errorText(error)}`);
      const body: ErrorBody = { error: errorText(error), reason: refusal?.reason };
      return Response.json(body, { status, headers });
    }
  }

  async #route(request: Request, url: URL, by: string): Promise<Response> {
    const fullPath = url.pathname.replace(/\/{2,}/g, "/");
    const page = ["GET", "HEAD"].includes(request.method) && servePage(fullPath);
    if (page) return page;

    const hasToken = this.#tokens.length > 0;
    checkOrigin(request, url, { hasToken, onLoopback: isLoopback(this.address.host) });
    const isBorrower = hasToken && await checkToken(request, this.#tokens) !== this.#tokens[0];

    const path = fullPath.startsWith(API_PREFIX) ? fullPath.slice(API_PREFIX.length) : "";
    const [, resource, id] = /^(\/[^/]+)(?:\/([^/]+))?\/?$/.exec(path) ?? [];
    const route = id === undefined ? resource : `${resource}/ID`;
    const isBulk = !isBorrower && BULK_PATHS.includes(route);
    const body = await readBody(request, isBulk ? MAX_BULK_BODY_BYTES : MAX_BODY_BYTES);
    const actions = resource && ROUTES[route];
    if (!actions) {
      const paths = Object.keys(ROUTES).join(", ");
      throw new HttpError(404, `There is no such path; ${API_PREFIX} has ${paths}`);
    }
    if (!Object.hasOwn(actions, request.method)) {
      const allow = Object.keys(actions).join(", ");
      throw new HttpError(405, `This path takes only ${allow}`, { headers: { allow } });
    }
    if (isBorrower && request.method !== "GET" && !Object.hasOwn(LEASE_ROUTES, route)) {
      throw new HttpError(403, "This token may only read, and borrow cards");
    }
    const call = {
      server: this.#server,
      id,
      query: url.searchParams,
      body,
      by,
      isBorrower,
      request,
    };
    return await actions[request.method](call);
  }
}
