// What the commands ask of the REST API of our server, of our older releases, or of Osmocom's.
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { type CardMap, clientMapId, mapId, mapName } from "../rspro/slot_map.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import { ignoreUnsupported, quote, RestConnection, RestError } from "./connection.ts";
import type { Condition, LabelChanges, Labels } from "./labels.ts";
import * as lists from "./lists.ts";
import type { RestEndpoint } from "./request.ts";
import type { CardRow, Changes, HistoryRow, LeaseRequest, ProblemRow } from "./types.ts";

const CHECK_MAPS = '"osmo-remsim map list" shows whether the server has done it.';
const SLOT_TAKEN = "one of the slots is already mapped";

/** A card, by its slot or by its ICCID. */
export type CardName = { bank: BankSlot } | { iccid: string };

/** When to give a request up. */
export interface Limits {
  timeoutMs?: number;
  signal?: AbortSignal;
}

/** Each method throws a RestError that names what failed and why. */
export class RestClient {
  readonly #connection: RestConnection;

  constructor(endpoint: RestEndpoint) {
    this.#connection = new RestConnection(endpoint);
  }

  /** All maps in the order of their bank slots, then those that wait in the order of clients. */
  async maps(): Promise<lists.ListedMap[]> {
    const list = (name: string, feature?: string): Promise<lists.ListedMap[]> =>
      this.#connection.read(
        { action: "list the maps", path: `/${name}`, feature },
        "a list of maps",
        (json) => lists.readList(json, name, lists.readMap),
      );
    const slotMaps = await list("slotmaps");
    // Only our server has /maps, which adds ICCIDs, leases and the maps that wait.
    const maps = await list("maps", "maps by ICCID").catch(ignoreUnsupported) ?? slotMaps;
    const rank = ({ bank, client }: lists.ListedMap): number =>
      bank ? mapId(bank) : 2 ** 32 + clientMapId(client);
    return maps.sort((a, b) => rank(a) - rank(b));
  }

  /** The slots whose cards meet all conditions. An older server ignores the conditions. */
  cards(where: Condition[] = [], limits: Limits = {}): Promise<CardRow[]> {
    return this.#connection.read(
      {
        action: "list the cards",
        path: withQuery("/cards", where.map((pair) => ["where", pair.join("=")])),
        feature: "list of cards",
        meanings: { 404: "this server keeps no list of cards" },
        ...limits,
      },
      "a list of cards",
      (json) => lists.readList(json, "cards", lists.readCard),
    );
  }

  async peers(): Promise<lists.ListedPeers> {
    const action = "list the peers";
    const list = <T>(path: string, read: (json: unknown) => T, feature?: string): Promise<T> =>
      this.#connection.read({ action, path, feature }, "a list of peers", read);
    return await list("/peers", lists.readPeers, "list of peers").catch(ignoreUnsupported) ??
      {
        clients: await list("/clients", lists.readClients),
        banks: await list("/banks", lists.readBanks),
      };
  }

  /** Resolves to the server's warning, and to the problems that it knows of the client and card. */
  async add(
    map: CardMap,
    { replace = false } = {},
  ): Promise<{ warning?: string; problems: ProblemRow[] }> {
    const action = `add ${mapName(map)}`;
    try {
      const json = await this.#connection.send({
        action,
        method: "POST",
        path: "/slotmaps",
        body: { ...map, replace: replace || undefined },
        check: CHECK_MAPS,
        meanings: { 400: SLOT_TAKEN },
      });
      const problems = lists.readOptionalList(json, "problems", lists.readProblem);
      return { warning: quote(json, "warning"), problems: problems ?? [] };
    } catch (error) {
      // Osmocom's server and our release 1.0.0 ignore "iccid" and "replace", and blame something else.
      const mayBeMisread = error instanceof RestError && error.status === 400 &&
        ("iccid" in map || replace);
      if (!mayBeMisread || await this.hasMapsByIccid()) throw error;
      const cause = "iccid" in map
        ? "this server knows no maps by ICCID"
        : `${error.serverText ?? SLOT_TAKEN}, and this server cannot swap`;
      throw new RestError(this.#connection.message(action, cause), "refused", { status: 400 });
    }
  }

  /** Whether the server has the path /maps, which came with maps by ICCID and swaps. */
  async hasMapsByIccid(): Promise<boolean> {
    const call = { action: "list the maps", path: "/maps", feature: "maps by ICCID" };
    return await this.#connection.send(call).then(() => true, ignoreUnsupported) ?? false;
  }

  /**
   * Removes the map of a bank slot or, on our server only, of a client slot. Resolves to the owner
   * if that map was a lease.
   */
  async remove(slot: { bank: BankSlot } | { client: ClientSlot }): Promise<string | undefined> {
    const [name, path] = "bank" in slot
      ? [bankSlotName(slot.bank), `/slotmaps/${mapId(slot.bank)}`]
      : [clientSlotName(slot.client), `/maps/${clientMapId(slot.client)}`];
    const json = await this.#connection.send({
      action: `unmap ${name}`,
      method: "DELETE",
      path,
      check: CHECK_MAPS,
      meanings: { 404: "there is no such map" },
    });
    return quote(json, "owner");
  }

  /** Makes all of these changes or none. */
  change(action: string, body: Changes): Promise<lists.ChangeCounts> {
    const call = { action, method: "POST", path: "/changes", body, check: CHECK_MAPS };
    return this.#connection.read(
      { ...call, feature: "atomic changes" },
      "the result of a change",
      lists.readChangeCounts,
    );
  }

  /** The labels of every card, by ICCID. */
  labels(action = "list the labels"): Promise<Record<string, Labels>> {
    const call = { action, path: "/labels", feature: "labels" };
    return this.#connection.read(call, "a list of labels", lists.readLabelsByCard);
  }

  /** Makes all of these changes or none. */
  async setLabels(labels: LabelChanges): Promise<void> {
    await this.#connection.send({
      action: "set the labels",
      method: "POST",
      path: "/labels",
      body: { labels },
      check: '"osmo-remsim label" shows whether the server has done it.',
      feature: "labels",
    });
  }

  /** `where` is a slot, a peer, `server` or an ICCID. */
  problems(where?: string, limits: Limits = {}): Promise<ProblemRow[]> {
    const path = withQuery("/problems", [["where", where]]);
    return this.#connection.read(
      { action: "list the problems", path, feature: "list of problems", ...limits },
      "a list of problems",
      (json) => lists.readList(json, "problems", lists.readProblem),
    );
  }

  /** The newest `limit` events, oldest first. `since` is in ISO 8601. */
  history(query: { where?: string; since?: string; limit: number }): Promise<HistoryRow[]> {
    const path = withQuery("/history", Object.entries(query));
    return this.#connection.read(
      { action: "read the history", path, feature: "history" },
      "a history",
      (json) => lists.readList(json, "history", lists.readEvent),
    );
  }

  /** Resolves to the server's words for what it has forgotten. */
  async forget(where: string): Promise<string | undefined> {
    const json = await this.#connection.send({
      action: `forget ${where}`,
      method: "POST",
      path: "/forget",
      body: { where },
      check: `"osmo-remsim history ${where}" shows whether the server has done it.`,
      feature: "memory of peers, labels or PIN problems",
    });
    return quote(json, "forgot");
  }

  /** `card` is an ICCID or a bank slot's name. */
  async allowPin(card: string, client: ClientSlot): Promise<void> {
    await this.#connection.send({
      action: `allow ${clientSlotName(client)} the last try on ${card}`,
      method: "POST",
      path: "/allow-pin",
      body: { card, client },
      check: `"osmo-remsim history ${card}" shows whether the server has done it.`,
      feature: "support for the PIN guard",
    });
  }

  takeLease(body: LeaseRequest, limits: Limits): Promise<lists.TakenLease> {
    return this.#connection.read(
      {
        action: `borrow a card for ${clientSlotName(body.client)}`,
        method: "POST",
        path: "/leases",
        body,
        check: '"osmo-remsim map list" shows a lease that was made, which ends by itself.',
        feature: "leases",
        ...limits,
      },
      "a lease",
      lists.readLease,
    );
  }

  /** The server refuses with 404 once the lease has ended. */
  async renewLease(id: string, limits: Limits): Promise<void> {
    const path = `/leases/${encodeURIComponent(id)}`;
    await this.#connection.send({ action: "renew the lease", method: "PUT", path, ...limits });
  }

  /** The server refuses with 404 once the lease has ended. */
  async endLease(id: string, limits: Limits): Promise<void> {
    const path = `/leases/${encodeURIComponent(id)}`;
    const call = { action: "end the lease", method: "DELETE", path, check: CHECK_MAPS };
    await this.#connection.send({ ...call, ...limits });
  }

  /** An error in the same words as those of the methods above. */
  error(action: string, cause: string): Error {
    return new Error(this.#connection.message(action, cause));
  }
}

/** Leaves out the parameters that are undefined. */
function withQuery(path: string, parameters: [string, string | number | undefined][]): string {
  const pairs = parameters.flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`
  );
  return pairs.length > 0 ? `${path}?${pairs.join("&")}` : path;
}
