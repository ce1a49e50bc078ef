// The page's calls to the REST API.
import type { ClientSlot } from "../../../rspro/messages.ts";
import type { CardMap } from "../../../rspro/slot_map.ts";

/** Relative, so that the page also works behind a proxy that adds a path. */
const BASE = "api/backend/v1";
const TOKEN_KEY = "osmo-remsim-token";
/** A server that has not begun to answer after this long counts as lost. */
const ANSWER_TIMEOUT_MS = 5000;
/** A long list may take much longer to cross a slow link. */
const BODY_TIMEOUT_MS = 60_000;

/** `token`: none or a wrong one was sent. `lost`: no answer came from our server. */
export type Failure = "token" | "refused" | "lost";

export class ApiError extends Error {
  constructor(readonly failure: Failure, message: string) {
    super(message);
  }
}

/** Every call throws ApiError if it fails. */
export class Api {
  #token = tokenStore()?.getItem(TOKEN_KEY) ?? undefined;

  get hasToken(): boolean {
    return this.#token !== undefined;
  }

  /** The token is kept until the tab is closed. */
  setToken(token: string | undefined): void {
    this.#token = token;
    if (token === undefined) tokenStore()?.removeItem(TOKEN_KEY);
    else tokenStore()?.setItem(TOKEN_KEY, token);
  }

  /** The JSON text of a list, which is cheap to compare with the one before. */
  list(name: "cards" | "maps" | "peers"): Promise<string> {
    return this.#call("GET", name);
  }

  async addMap(map: CardMap, replace: boolean): Promise<void> {
    await this.#call("POST", "slotmaps", JSON.stringify({ ...map, replace }));
  }

  async removeMap({ clientId, slotNr }: ClientSlot): Promise<void> {
    await this.#call("DELETE", `maps/${clientId * 65536 + slotNr}`);
  }

  async #call(method: string, path: string, body?: string): Promise<string> {
    const headers = new Headers(body ? { "content-type": "application/json" } : {});
    if (this.#token) headers.set("authorization", `Bearer ${this.#token}`);
    const { status, text } = await exchange(`${BASE}/${path}`, { method, headers, body });
    if (status < 300) return text;
    const reason = reasonIn(text);
    if (status === 401) throw new ApiError("token", reason ?? "A token is required");
    // A refusal without our JSON comes from a proxy that cannot reach the server.
    if (reason === undefined) throw new ApiError("lost", `A proxy answered with status ${status}`);
    throw new ApiError("refused", reason);
  }
}

async function exchange(url: string, init: RequestInit): Promise<{ status: number; text: string }> {
  const abort = new AbortController();
  let timer = setTimeout(() => abort.abort(), ANSWER_TIMEOUT_MS);
  try {
    const response = await fetch(url, { ...init, cache: "no-store", signal: abort.signal });
    clearTimeout(timer);
    timer = setTimeout(() => abort.abort(), BODY_TIMEOUT_MS);
    return { status: response.status, text: await response.text() };
  } catch {
    throw new ApiError("lost", "The server does not answer");
  } finally {
    clearTimeout(timer);
  }
}

function reasonIn(text: string): string | undefined {
  try {
    const { error } = JSON.parse(text);
    return typeof error === "string" ? error : undefined;
  } catch {
    return undefined;
  }
}

/** A browser that blocks site data throws at the mere mention of its storage. */
function tokenStore(): Storage | undefined {
  try {
    return globalThis.sessionStorage;
  } catch {
    return undefined;
  }
}
