// Sends requests to a server's REST API, and turns each failure into an error that names its cause.
import { formatAddress } from "../net/address.ts";
import { TlsError } from "../net/tls/failures.ts";
import { fieldOf } from "../rspro/slot_map.ts";
import { errorText } from "../text/error_text.ts";
import { printable } from "../text/printable.ts";
import { request, type RestEndpoint } from "./request.ts";
import { API_PREFIX } from "./types.ts";

export const REQUEST_TIMEOUT_MS = 10_000;
/** How many characters of the server's error or warning are shown. */
const MAX_QUOTE = 2000;
const NOT_THE_API = "check that this is the REST port of a remsim server";
/** The system's errors that come before a connection is made, so that nothing has been sent. */
const DIAL_ERRORS = new Map([
  ["ECONNREFUSED", "Connection refused"],
  ["ENOTFOUND", "the name is unknown"],
  ["EAI_AGAIN", "the name cannot be resolved"],
  ["EHOSTUNREACH", "the host is unreachable"],
  ["ENETUNREACH", "the network is unreachable"],
]);
/** With these, a reverse proxy says that the server has not answered it. */
const GATEWAY_STATUSES = [502, 504];

/** One request, and the words for its failure. */
export interface Call {
  /** Completes "Cannot …", such as `list the maps`. */
  action: string;
  /** GET by default. */
  method?: string;
  /** What follows the API's prefix. */
  path: string;
  /** Is sent as JSON. */
  body?: object;
  /** For a request that changes something: how to find out whether it did, as a sentence. */
  check?: string;
  /** For a path that only newer servers have: what an older one lacks, such as `labels`. */
  feature?: string;
  /** What a status means when it comes without a text, as from Osmocom's server. */
  meanings?: Record<number, string>;
  /** REQUEST_TIMEOUT_MS by default. */
  timeoutMs?: number;
  /** Abandons the request. */
  signal?: AbortSignal;
}

/**
 * How a request failed. It was never sent (`unreachable`), it may have been carried out
 * (`unanswered`), the server lacks its path (`unsupported`), or the server `refused` it.
 */
export type RestFailure = "unreachable" | "unanswered" | "unsupported" | "refused";

/** A request that has failed. The message is fit for the user. */
export class RestError extends Error {
  override name = "RestError";
  readonly failure: RestFailure;
  /** The HTTP status, if there was an answer. */
  readonly status: number | undefined;
  /** The answer's fields `error` and `reason`. */
  readonly serverText: string | undefined;
  readonly reason: string | undefined;

  constructor(
    message: string,
    failure: RestFailure,
    { status, json, cause }: { status?: number; json?: unknown; cause?: unknown } = {},
  ) {
    super(message, { cause });
    this.failure = failure;
    this.status = status;
    this.serverText = quote(json, "error");
    this.reason = quote(json, "reason");
  }

  /** Whether the same request may succeed later, as after a restart of the server. */
  get isTransient(): boolean {
    return this.status === undefined || this.status === 503;
  }
}

/** A handler for `catch` that swallows the error of a server which lacks the path. */
export function ignoreUnsupported(error: unknown): undefined {
  if (!(error instanceof RestError && error.failure === "unsupported")) throw error;
}

export class RestConnection {
  readonly #endpoint: RestEndpoint;

  constructor(endpoint: RestEndpoint) {
    this.#endpoint = endpoint;
  }

  /** Resolves to the JSON of a successful answer, or undefined if it has none. Throws RestError. */
  async send(call: Call): Promise<unknown> {
    const { method = "GET", path, body, timeoutMs = REQUEST_TIMEOUT_MS } = call;
    const timeout = AbortSignal.timeout(Math.max(1, Math.ceil(timeoutMs)));
    const { status, text } = await request(this.#endpoint, {
      method,
      path: API_PREFIX + path,
      body: body && JSON.stringify(body),
      signal: call.signal ? AbortSignal.any([timeout, call.signal]) : timeout,
    }).catch((cause) => {
      if (!timeout.aborted) throw this.#linkError(call, cause);
      throw this.#unanswered(call, `no answer in ${Math.round(timeoutMs / 1000)} s`, { cause });
    });
    const json = parseJson(text);
    if (status === 200 || status === 201) return json;
    throw this.#statusError(call, status, json);
  }

  /** Sends the call, and gives its answer to `parse`, which throws if it has another shape. */
  async read<T>(call: Call, what: string, parse: (json: unknown) => T): Promise<T> {
    const json = await this.send(call);
    try {
      return parse(json);
    } catch (cause) {
      const message = this.message(call.action, `the answer is not ${what}; ${NOT_THE_API}`);
      throw new RestError(message, "refused", { status: 200, cause });
    }
  }

  /** The words for an action that has surely failed. */
  message(action: string, cause: string): string {
    return `Cannot ${action} at ${formatAddress(this.#endpoint.address)}: ${printable(cause)}`;
  }

  #linkError(call: Call, cause: unknown): RestError {
    const dialError = explainDialError(cause);
    if (dialError) {
      return new RestError(this.message(call.action, dialError), "unreachable", { cause });
    }
    return this.#unanswered(call, errorText(cause), {
      cause,
      advice: `${NOT_THE_API}, and give --rest-ca if it speaks HTTPS`,
    });
  }

  /** A paused or overloaded server may still carry the request out, so a change has not "failed". */
  #unanswered(
    { action, check }: Call,
    why: string,
    { cause, advice = NOT_THE_API }: { cause?: unknown; advice?: string },
  ): RestError {
    const message = check === undefined
      ? this.message(action, `${why}; ${advice}`)
      : `The outcome is unknown: asked ${formatAddress(this.#endpoint.address)} to ${action}, ` +
        `and got ${why.startsWith("no answer") ? why : `no answer (${printable(why)})`}. ` +
        `${check} If that fails too, ${advice}.`;
    return new RestError(message, "unanswered", { cause });
  }

  #statusError(call: Call, status: number, json: unknown): RestError {
    const { action, feature, meanings } = call;
    const text = quote(json, "error");
    if (GATEWAY_STATUSES.includes(status) && text === undefined) {
      return this.#unanswered(call, `HTTP ${status} from a proxy`, {});
    }
    // Osmocom's server gives no text, and ours has this one for a path that it does not know.
    const lacksPath = status === 404 && (text?.startsWith("There is no such path") ?? true);
    if (lacksPath && feature) {
      const cause = `this server has no ${feature}; it is Osmocom's, or an older release of ours`;
      const message = this.message(action, meanings?.[status] ?? cause);
      return new RestError(message, "unsupported", { status });
    }
    const cause = text ?? meanings?.[status] ?? `unexpected answer; ${NOT_THE_API}`;
    const advice = status === 401 ? "; check --token-file" : "";
    const message = this.message(action, `${cause} (HTTP ${status})${advice}`);
    return new RestError(message, "refused", { status, json });
  }
}

/** A text field of an answer, cut to a length and made safe for a terminal. */
export function quote(json: unknown, field: string): string | undefined {
  const text = fieldOf(json, field);
  return typeof text === "string" ? printable(text.slice(0, MAX_QUOTE)) : undefined;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Why no connection was made, and what to check. Undefined for an error that came later. */
function explainDialError(error: unknown): string | undefined {
  if (error instanceof TlsError) {
    if (error.failure === "plain") {
      return "it does not speak HTTPS; leave out --rest-ca, or give it --rest-cert";
    }
    // This proves nothing of the peer, and without --rest-ca the token would go in the clear.
    if (error.failure === "closed") {
      return "it closed the connection during the TLS handshake; check that it speaks HTTPS";
    }
    return `${error.message}; check --rest-ca`;
  }
  // A route can also be lost in the middle of a request.
  if (fieldOf(error, "syscall") === "read") return undefined;
  const known = DIAL_ERRORS.get(String(fieldOf(error, "code")));
  return known && `${known}; ${NOT_THE_API}`;
}
