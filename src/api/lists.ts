// Reads the lists and rows in a server's answers. Each function throws on JSON of another shape.
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { fieldOf, parseBankSlot, parseClientSlot } from "../rspro/slot_map.ts";
import type { Labels } from "./labels.ts";
import type { AbsentPeerRow, CardRow, HistoryRow, ProblemRow } from "./types.ts";

/** A map of any server. Osmocom's has states that ours lacks. */
export interface ListedMap {
  /** Null while the map waits. */
  bank: BankSlot | null;
  client: ClientSlot;
  iccid?: string;
  state: string;
  reason?: string;
  lease?: { owner: string };
}

/** A peer of any server. Osmocom's tells neither its address, nor since when, nor of encryption. */
export interface ListedPeer {
  peer: string;
  component_id: Record<string, string | null>;
  address: string | null;
  since: string | null;
  encrypted: boolean | null;
}

export interface ListedPeers {
  clients: (ListedPeer & { client: ClientSlot | null; name?: string | null })[];
  banks: (ListedPeer & { bankId: number; numberOfSlots: number })[];
  /** The remembered peers that are away. Missing if there are none. */
  absent?: AbsentPeerRow[];
}

/** What a change of many maps has done. */
export interface ChangeCounts {
  added: number;
  warnings: string[];
}

export interface TakenLease {
  id: string;
  iccid: string;
}

function text(json: unknown, name: string): string | null {
  const value = fieldOf(json, name);
  return typeof value === "string" ? value : null;
}

function flag(json: unknown, name: string): boolean | null {
  const value = fieldOf(json, name);
  return typeof value === "boolean" ? value : null;
}

function count(json: unknown, name: string): number | null {
  const value = fieldOf(json, name);
  return typeof value === "number" ? value : null;
}

function clientSlot(json: unknown, name: string): ClientSlot | null {
  const client = fieldOf(json, name);
  return client ? parseClientSlot({ client }) : null;
}

function labels(json: unknown, name: string): Labels {
  const all = fieldOf(json, name) ?? {};
  return Object.fromEntries(Object.keys(all).map((key) => [key, required(text, all, key)]));
}

function lease(json: unknown, name: string): { owner: string } | undefined {
  const owner = text(fieldOf(json, name), "owner");
  return owner === null ? undefined : { owner };
}

type FieldReader<T> = (json: unknown, name: string) => T;

function required<T>(read: FieldReader<T | null>, json: unknown, name: string): T {
  const value = read(json, name);
  if (value === null) throw new Error(`${name} is missing`);
  return value;
}

/** Undefined for a field that the server does not send, as an older one. */
function optional<T>(read: FieldReader<T>, json: unknown, name: string): T | undefined {
  return fieldOf(json, name) === undefined ? undefined : read(json, name);
}

export function readList<T>(json: unknown, name: string, readRow: (row: unknown) => T): T[] {
  const rows = fieldOf(json, name);
  if (!Array.isArray(rows)) throw new Error(`${name} is not a list`);
  return rows.map((row) => readRow(row));
}

/** Undefined if the answer has no such field. */
export function readOptionalList<T>(
  json: unknown,
  name: string,
  readRow: (row: unknown) => T,
): T[] | undefined {
  return optional(() => readList(json, name, readRow), json, name);
}

export function readMap(row: unknown): ListedMap {
  const iccid = text(row, "iccid") ?? undefined;
  return {
    bank: iccid && !fieldOf(row, "bank") ? null : parseBankSlot(row),
    client: parseClientSlot(row),
    iccid,
    state: text(row, "state") ?? "",
    reason: text(row, "reason") ?? undefined,
    lease: lease(row, "lease"),
  };
}

export function readCard(row: unknown): CardRow {
  return {
    bank: parseBankSlot(row),
    reader: text(row, "reader"),
    present: flag(row, "present"),
    atr: text(row, "atr"),
    iccid: text(row, "iccid"),
    client: clientSlot(row, "client"),
    inUse: flag(row, "inUse"),
    duplicate: flag(row, "duplicate") || undefined,
    eid: optional(text, row, "eid"),
    imsi: optional(text, row, "imsi"),
    labels: optional(labels, row, "labels"),
    commands: optional(count, row, "commands"),
    authenticatedAt: optional(text, row, "authenticatedAt"),
    authenticated: flag(row, "authenticated") ?? undefined,
    usedBy: optional(clientSlot, row, "usedBy"),
    lease: lease(row, "lease"),
  };
}

function readPeer(row: unknown): ListedPeer {
  const identity = fieldOf(row, "component_id") ?? {};
  return {
    peer: required(text, row, "peer"),
    component_id: Object.fromEntries(
      Object.keys(identity).map((key) => [key, text(identity, key)]),
    ),
    address: text(row, "address"),
    since: text(row, "since"),
    encrypted: flag(row, "encrypted"),
  };
}

function sortedByName<Peer extends { peer: string }>(peers: Peer[]): Peer[] {
  const { compare } = new Intl.Collator("en", { numeric: true });
  return peers.sort((a, b) => compare(a.peer, b.peer));
}

export function readClients(json: unknown): ListedPeers["clients"] {
  return sortedByName(readList(json, "clients", (row) => ({
    ...readPeer(row),
    client: clientSlot(row, "client"),
    name: optional(text, row, "name"),
  })));
}

export function readBanks(json: unknown): ListedPeers["banks"] {
  return sortedByName(readList(json, "banks", (row) => ({
    ...readPeer(row),
    bankId: required(count, row, "bankId"),
    numberOfSlots: required(count, row, "numberOfSlots"),
  })));
}

export function readPeers(json: unknown): ListedPeers {
  const absent = readOptionalList(json, "absent", (row) => ({
    peer: required(text, row, "peer"),
    client: clientSlot(row, "client") ?? undefined,
    bankId: count(row, "bankId") ?? undefined,
    name: text(row, "name") ?? undefined,
    lastSeen: text(row, "lastSeen") ?? "",
  }));
  return {
    clients: readClients(json),
    banks: readBanks(json),
    absent: absent?.length ? sortedByName(absent) : undefined,
  };
}

export function readProblem(row: unknown): ProblemRow {
  const [where, code, words, since] = ["where", "code", "text", "since"]
    .map((name) => required(text, row, name));
  return { where, code, text: words, since };
}

/** Keeps the fields that it does not know, which a newer server may add for programs. */
export function readEvent(row: unknown): HistoryRow {
  for (const name of ["time", "event", "text"]) required(text, row, name);
  return row as HistoryRow;
}

export function readLabelsByCard(json: unknown): Record<string, Labels> {
  const cards = fieldOf(json, "labels");
  if (typeof cards !== "object" || cards === null) throw new Error("labels is missing");
  return Object.fromEntries(
    Object.keys(cards).sort().map((iccid) => [iccid, labels(cards, iccid)]),
  );
}

export function readChangeCounts(json: unknown): ChangeCounts {
  return { added: required(count, json, "added"), warnings: readList(json, "warnings", String) };
}

export function readLease(json: unknown): TakenLease {
  return { id: required(text, json, "id"), iccid: required(text, json, "iccid") };
}
