// What a REST request must pass before it is routed.

/** The largest request body. */
export const MAX_BODY_BYTES = 64 * 1024;
/** The same for a request that can carry all of a site's maps or labels. */
export const MAX_BULK_BODY_BYTES = 16 * 1024 * 1024;

/** A refusal, whose message is shown to the caller. */
export class HttpError extends Error {
  override name = "HttpError";
  readonly headers: HeadersInit | undefined;

  constructor(readonly status: number, message: string, options?: ErrorOptions & ResponseInit) {
    super(message, options);
    this.headers = options?.headers;
  }
}

/**
 * Refuses a request without one of the tokens, and else returns the one that it has. Digests are
 * compared, so that timing tells nothing.
 */
export async function checkToken(request: Request, tokens: string[]): Promise<string> {
  const digest = async (text: string): Promise<string> =>
    new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))).toHex();
  const given = /^Bearer +(.+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
  for (const token of tokens) {
    if (given !== undefined && await digest(given) === await digest(token)) return token;
  }
  const message = given ? "The bearer token is wrong" : "A bearer token is required";
  throw new HttpError(401, message, { headers: { "www-authenticate": "Bearer" } });
}

/**
 * Refuses a request that a foreign web page has made a browser send.
 *
 * Such a page can also point its own DNS name at this host, and so pass for our origin (DNS
 * rebinding). Without a token we therefore refuse a browser's request for an unknown host name. On
 * loopback we refuse that name to every caller, since a browser's same-origin GET has no Origin.
 */
export function checkOrigin(
  { headers }: Request,
  url: URL,
  { hasToken, onLoopback }: { hasToken: boolean; onLoopback: boolean },
): void {
  const origin = headers.get("origin");
  const site = headers.get("sec-fetch-site") ?? "none";
  const isForeign = origin !== null && URL.parse(origin)?.host !== url.host;
  if (isForeign || (site !== "none" && site !== "same-origin")) {
    throw new HttpError(403, "Cross-origin requests from browsers are refused");
  }
  const isOurs = /^([\d.]+|\[.*\]|localhost)$/.test(url.hostname) ||
    url.hostname === Deno.hostname().toLowerCase();
  if (!isOurs && !hasToken && (onLoopback || origin !== null)) {
    const advice = "use an IP address or localhost, or give the server a token";
    throw new HttpError(403, `The host name "${url.hostname}" is refused; ${advice}`);
  }
}

/** The request's body. One over the limit is refused without being buffered. */
export async function readBody(request: Request, limit: number): Promise<Uint8Array> {
  const size = limit < 2 ** 20 ? `${limit / 2 ** 10} KiB` : `${limit / 2 ** 20} MiB`;
  const tooLarge = (): HttpError => new HttpError(413, `The body is larger than ${size}`);
  if (Number(request.headers.get("content-length")) > limit) throw tooLarge();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let length = 0;
  try {
    for await (const chunk of request.body ?? []) {
      length += chunk.length;
      if (length > limit) break;
      chunks.push(chunk);
    }
  } catch (cause) {
    throw new HttpError(400, "The body was cut off", { cause });
  }
  if (length > limit) throw tooLarge();
  return await new Blob(chunks).bytes();
}
