// The page's calls to the REST API.
import type { Changes, ChangesResult, HistoryRow } from "../../../api/types.ts";

/** Relative, so that the page also works behind a proxy that adds a path. */
const BASE = "api/backend/v1";
const TOKEN_KEY = "osmo-remsim-token";
/** A server that has not begun to answer a GET after this long counts as lost. */
const READ_TIMEOUT_MS = 5000;
/** A change waits longer for its answer, since its outcome is unknown without one. */
const CHANGE_TIMEOUT_MS = 20_000;
/** A long list may take much longer to cross a slow link. */
const BODY_TIMEOUT_MS = 60_000;

/** The lists that the page is drawn from. */
export const LIST_NAMES = ["cards", "maps", "peers", "problems", "labels"] as const;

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
  list(name: typeof LIST_NAMES[number]): Promise<string> {
    return this.#call("GET", name);
  }

  /** The newest events of a slot or modem, oldest first. */
  async history(where: string, limit: number): Promise<HistoryRow[]> {
    const query = new URLSearchParams({ where, limit: String(limit) });
    return parseAnswer<{ history: HistoryRow[] }>(await this.#call("GET", `history?${query}`))
      .history;
  }

  /** The server makes all of the changes, or none. */
  async change(changes: Changes): Promise<ChangesResult> {
    return parseAnswer(await this.#call("POST", "changes", JSON.stringify(changes)));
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
  const timeoutMs = init.method === "GET" ? READ_TIMEOUT_MS : CHANGE_TIMEOUT_MS;
  let timer = setTimeout(() => abort.abort(), timeoutMs);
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

/** The error for an answer that cannot be understood, such as a proxy's own page. */
export function foreignAnswer(): ApiError {
  return new ApiError("lost", "The answer is not our server's");
}

function parseAnswer<T>(text: string): T {
  try {
    return JSON.parse(text);
  } catch {
    throw foreignAnswer();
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

/** A browser that blocks site data throws as soon as `sessionStorage` is read. */
function tokenStore(): Storage | undefined {
  try {
    return globalThis.sessionStorage;
  } catch {
    return undefined;
  }
}
