// Reads the lists in a server's answers. Each function throws on JSON of another shape.
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import type { CardRow } from "./types.ts";
import { fieldOf, parseBankSlot, parseClientSlot } from "../rspro/slot_map.ts";

/** A map of any server. Osmocom's has states that ours lacks. */
export interface ListedMap {
  /** Null while the map waits. */
  bank: BankSlot | null;
  client: ClientSlot;
  iccid?: string;
  state: string;
  reason?: string;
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
  clients: (ListedPeer & { client: ClientSlot | null })[];
  banks: (ListedPeer & { bankId: number; numberOfSlots: number })[];
}

function text(json: unknown, name: string): string | null {
  const value = fieldOf(json, name);
  return typeof value === "string" ? value : null;
}

function flag(json: unknown, name: string): boolean | null {
  const value = fieldOf(json, name);
  return typeof value === "boolean" ? value : null;
}

export function readList<T>(json: unknown, name: string, readRow: (row: unknown) => T): T[] {
  const rows = fieldOf(json, name);
  if (!Array.isArray(rows)) throw new Error(`${name} is not a list`);
  return rows.map((row) => readRow(row));
}

export function readMap(row: unknown): ListedMap {
  const iccid = text(row, "iccid") ?? undefined;
  return {
    bank: iccid && !fieldOf(row, "bank") ? null : parseBankSlot(row),
    client: parseClientSlot(row),
    iccid,
    state: text(row, "state") ?? "",
    reason: text(row, "reason") ?? undefined,
  };
}

export function readCard(row: unknown): CardRow {
  return {
    bank: parseBankSlot(row),
    reader: text(row, "reader"),
    present: flag(row, "present"),
    atr: text(row, "atr"),
    iccid: text(row, "iccid"),
    client: fieldOf(row, "client") ? parseClientSlot(row) : null,
    inUse: flag(row, "inUse"),
    duplicate: flag(row, "duplicate") || undefined,
  };
}

function readPeer(row: unknown): ListedPeer {
  const peer = text(row, "peer");
  if (peer === null) throw new Error("peer is missing");
  const identity = fieldOf(row, "component_id") ?? {};
  return {
    peer,
    component_id: Object.fromEntries(
      Object.keys(identity).map((key) => [key, text(identity, key)]),
    ),
    address: text(row, "address"),
    since: text(row, "since"),
    encrypted: flag(row, "encrypted"),
  };
}

/** Takes the bodies that list the clients and the banks, which may be one. Sorts each by name. */
export function readPeers(withClients: unknown, withBanks: unknown): ListedPeers {
  const clients = readList(withClients, "clients", (row) => ({
    ...readPeer(row),
    client: fieldOf(row, "client") ? parseClientSlot(row) : null,
  }));
  const banks = readList(withBanks, "banks", (row) => {
    const [bankId, numberOfSlots] = [fieldOf(row, "bankId"), fieldOf(row, "numberOfSlots")];
    if (typeof bankId !== "number" || typeof numberOfSlots !== "number") {
      throw new Error("a bank lacks its numbers");
    }
    return { ...readPeer(row), bankId, numberOfSlots };
  });
  const { compare } = new Intl.Collator("en", { numeric: true });
  const byName = (a: ListedPeer, b: ListedPeer): number => compare(a.peer, b.peer);
  return { clients: clients.sort(byName), banks: banks.sort(byName) };
}
