// Talks to the REST API of our server or of Osmocom's.
import { formatAddress } from "../net/address.ts";
import { TlsError } from "../net/tls/failures.ts";
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import { errorText } from "../text/error_text.ts";
import { printable } from "../text/printable.ts";
import { API_PREFIX, type CardRow } from "./types.ts";
import {
  type ListedMap,
  type ListedPeers,
  readCard,
  readList,
  readMap,
  readPeers,
} from "./lists.ts";
import { request, type RestAnswer, type RestEndpoint } from "./request.ts";
import { type CardMap, clientMapId, fieldOf, mapId, mapName } from "../rspro/slot_map.ts";

const TIMEOUT_MS = 10_000;
/** How many characters of the server's error or warning are shown. */
const MAX_QUOTE = 500;
const NOT_THE_API = "check that this is the REST port of a remsim server";
const CAUSES: Record<string, string> = {
  ECONNREFUSED: "Connection refused",
  ENOTFOUND: "the name is unknown",
  EAI_AGAIN: "the name cannot be resolved",
};

/** Each method throws an Error that names what failed and why. */
export class RestClient {
  readonly #endpoint: RestEndpoint;

  constructor(endpoint: RestEndpoint) {
    this.#endpoint = endpoint;
  }

  /** All maps in the order of their bank slots, then those that wait in the order of clients. */
  async maps(): Promise<ListedMap[]> {
    const action = "list the maps";
    const slotMaps = await this.#get(action, "/slotmaps");
    // Only our server has this path, which adds ICCIDs and the maps that wait.
    const all = jsonOf(await this.#send(action, "GET", "/maps"));
    const maps = this.#read(
      action,
      "maps",
      () =>
        fieldOf(all, "maps")
          ? readList(all, "maps", readMap)
          : readList(slotMaps, "slotmaps", readMap),
    );
    const rank = ({ bank, client }: ListedMap): number =>
      bank ? mapId(bank) : 2 ** 32 + clientMapId(client);
    return maps.sort((a, b) => rank(a) - rank(b));
  }

  async cards(): Promise<CardRow[]> {
    const action = "list the cards";
    const answer = await this.#send(action, "GET", "/cards");
    if (answer.status === 404) throw this.error(action, "this server keeps no list of cards");
    this.#expect(action, answer, 200);
    return this.#read(action, "cards", () => readList(jsonOf(answer), "cards", readCard));
  }

  async peers(): Promise<ListedPeers> {
    const action = "list the peers";
    const answer = await this.#send(action, "GET", "/peers");
    const isOurs = answer.status !== 404;
    if (isOurs) this.#expect(action, answer, 200);
    const clients = isOurs ? jsonOf(answer) : await this.#get(action, "/clients");
    const banks = isOurs ? clients : await this.#get(action, "/banks");
    return this.#read(action, "peers", () => readPeers(clients, banks));
  }

  /** Resolves to the server's warning, if it has one. */
  async add(map: CardMap, { replace = false } = {}): Promise<string | undefined> {
    const action = `add ${mapName(map)}`;
    const body = JSON.stringify({ ...map, replace: replace || undefined });
    const answer = await this.#send(action, "POST", "/slotmaps", body);
    const taken = "one of the slots is already mapped";
    // Osmocom's server and our release 1.0.0 ignore these two fields, and blame something else.
    if (answer.status === 400 && ("iccid" in map || replace) && await this.#lacksMaps(action)) {
      const cause = "iccid" in map
        ? "this server knows no maps by ICCID"
        : `${quote(answer, "error") ?? taken}, and this server cannot swap`;
      throw this.error(action, cause);
    }
    this.#expect(action, answer, 201, { 400: taken });
    return quote(answer, "warning");
  }

  removeByBank(bank: BankSlot): Promise<void> {
    return this.#remove(bankSlotName(bank), `/slotmaps/${mapId(bank)}`);
  }

  /** Only our server has this. */
  removeByClient(client: ClientSlot): Promise<void> {
    return this.#remove(clientSlotName(client), `/maps/${clientMapId(client)}`);
  }

  error(action: string, cause: string, options?: ErrorOptions): Error {
    const where = formatAddress(this.#endpoint.address);
    return new Error(`Cannot ${action} at ${where}: ${printable(cause)}`, options);
  }

  async #remove(name: string, path: string): Promise<void> {
    const action = `unmap ${name}`;
    const answer = await this.#send(action, "DELETE", path);
    this.#expect(action, answer, 200, { 404: "there is no such map" });
  }

  /** Whether the server is without the path /maps, which came with maps by ICCID and swaps. */
  async #lacksMaps(action: string): Promise<boolean> {
    return (await this.#send(action, "GET", "/maps")).status === 404;
  }

  async #get(action: string, path: string): Promise<unknown> {
    const answer = await this.#send(action, "GET", path);
    this.#expect(action, answer, 200);
    return jsonOf(answer);
  }

  async #send(action: string, method: string, path: string, body?: string): Promise<RestAnswer> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    try {
      return await request(this.#endpoint, { method, path: API_PREFIX + path, body, signal });
    } catch (cause) {
      const text = signal.aborted
        ? `no answer in ${TIMEOUT_MS / 1000} s; ${NOT_THE_API}`
        : explain(cause);
      throw this.error(action, text, { cause });
    }
  }

  /** Throws with the cause that our server names. For Osmocom's, `meanings` explains the status. */
  #expect(
    action: string,
    answer: RestAnswer,
    success: number,
    meanings: Record<number, string> = {},
  ): void {
    const { status } = answer;
    if (status === success) return;
    const cause = quote(answer, "error") ?? meanings[status] ?? `unexpected answer; ${NOT_THE_API}`;
    const advice = status === 401 ? "; check --token-file" : "";
    throw this.error(action, `${cause} (HTTP ${status})${advice}`);
  }

  #read<T>(action: string, what: string, read: () => T): T {
    try {
      return read();
    } catch (cause) {
      throw this.error(action, `the answer is not a list of ${what}; ${NOT_THE_API}`, { cause });
    }
  }
}

/** Undefined for a body that is not JSON. */
function jsonOf({ text }: RestAnswer): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function quote(answer: RestAnswer, field: string): string | undefined {
  const text = fieldOf(jsonOf(answer), field);
  return typeof text === "string" ? printable(text.slice(0, MAX_QUOTE)) : undefined;
}

/** Why a request got no answer, and what to check. */
function explain(error: unknown): string {
  if (error instanceof TlsError) {
    const isPlain = error.failure === "plain" || error.failure === "closed";
    if (isPlain) return "it does not speak HTTPS; leave out --rest-ca, or give it --rest-cert";
    return `${error.message}; check --rest-ca`;
  }
  const known = CAUSES[String(fieldOf(error, "code"))];
  if (known) return `${known}; ${NOT_THE_API}`;
  return `${errorText(error)}; ${NOT_THE_API}, and give --rest-ca if it speaks HTTPS`;
}
