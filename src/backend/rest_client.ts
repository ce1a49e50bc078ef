// Manages slot maps over the REST API of our server or of Osmocom's.
import { type Address, formatAddress } from "../net/address.ts";
import type { BankSlot } from "../rspro/messages.ts";
import { bankSlotName } from "../rspro/slots.ts";
import { errorText } from "../text/error_text.ts";
import { printable } from "../text/printable.ts";
import { API_PREFIX } from "./rest_api.ts";
import { mapId, mapName, parseSlotMap, type SlotMap } from "./slot_map.ts";

const TIMEOUT_MS = 10_000;
/** Twice the list of the most maps that our server holds. */
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
const NOT_THE_API = "check that this is the REST port of a remsim server";
const CAUSES: Record<string, string> = {
  ECONNREFUSED: "Connection refused",
  ENOTFOUND: "the name is unknown",
  EAI_AGAIN: "the name cannot be resolved",
};

interface Answer {
  statusCode?: number;
  setEncoding(encoding: "utf8"): AsyncIterable<string>;
}

/** A map with its state. */
export interface ListedMap extends SlotMap {
  state: string;
}

/** Each method throws an Error that names what failed and why. */
export class RestClient {
  constructor(readonly address: Address, readonly token?: string) {}

  /** All maps, in the order of their bank slots. */
  async list(): Promise<ListedMap[]> {
    const action = "list the maps";
    const text = await this.#call(action, "GET", "/slotmaps", 200);
    try {
      return (JSON.parse(text).slotmaps as { state: unknown }[])
        .map((entry) => ({ ...parseSlotMap(entry), state: String(entry.state) }))
        .sort((a, b) => mapId(a.bank) - mapId(b.bank));
    } catch {
      throw this.#error(action, `the answer is not a list of maps; ${NOT_THE_API}`);
    }
  }

  async add(map: SlotMap): Promise<void> {
    await this.#call(`add ${mapName(map)}`, "POST", "/slotmaps", 201, JSON.stringify(map));
  }

  async remove(bank: BankSlot): Promise<void> {
    await this.#call(`unmap ${bankSlotName(bank)}`, "DELETE", `/slotmaps/${mapId(bank)}`, 200);
  }

  async #call(
    action: string,
    method: string,
    path: string,
    success: number,
    body?: string,
  ): Promise<string> {
    const headers = {
      ...body && { "content-type": "application/json" },
      ...this.token && { authorization: `Bearer ${this.token}` },
    };
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const options = { ...this.address, method, path: API_PREFIX + path, headers, signal };
    const { status, text } = await request(options, body).catch((error) => {
      const cause = signal.aborted ? `no answer in ${TIMEOUT_MS / 1000} s` : CAUSES[error.code];
      throw this.#error(action, `${cause ?? errorText(error)}; ${NOT_THE_API}`);
    });
    if (status === success) return text;
    const advice = status === 401 ? "; check --token-file" : "";
    throw this.#error(action, `${explain(method, status, text)} (HTTP ${status})${advice}`);
  }

  #error(action: string, cause: string): Error {
    return new Error(`Cannot ${action} at ${formatAddress(this.address)}: ${printable(cause)}`);
  }
}

/** Not fetch, which hands the token to any proxy that the environment names and shuns some ports. */
async function request(options: object, body?: string): Promise<{ status: number; text: string }> {
  const http = process.getBuiltinModule("node:http");
  const response = await new Promise<Answer>((resolve, reject) => {
    http.request(options, resolve).on("error", reject).end(body);
  });
  let text = "";
  for await (const chunk of response.setEncoding("utf8")) {
    text += chunk;
    if (text.length > MAX_ANSWER_BYTES) throw new Error("the answer is larger than 16 MiB");
  }
  return { status: response.statusCode ?? 0, text };
}

/** Our server names the cause. Osmocom's gives only the status. */
function explain(method: string, status: number, text: string): string {
  try {
    const { error } = JSON.parse(text);
    if (typeof error === "string") return error.slice(0, 500);
  } catch { /* Not JSON: the status has to do. */ }
  if (method === "POST" && status === 400) return "one of the slots is already mapped";
  if (method === "DELETE" && status === 404) return "there is no such map";
  return `unexpected answer; ${NOT_THE_API}`;
}
