// What both ends of the REST API share.
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { readTextFile } from "../text/text_file.ts";

/** Where the REST API listens unless told otherwise. */
export const DEFAULT_REST_PORT = 9997;
/** The start of every path of the REST API. */
export const API_PREFIX = "/api/backend/v1";

/** How far a map has got. Only a map by ICCID can be WAITING. */
export const MAP_STATES = ["WAITING", "NEW", "UNACKNOWLEDGED", "ACTIVE"] as const;
export type MapState = typeof MAP_STATES[number];

/** Why a map by ICCID has no bank slot. */
export type WaitReason = "absent" | "bankAway" | "duplicate" | "slotTaken";

/** A row of `/maps`. */
export interface MapRow {
  bank: BankSlot | null;
  client: ClientSlot;
  iccid: string | null;
  state: MapState;
  reason?: WaitReason;
}

/** A row of `/cards`. What is not known is null. */
export interface CardRow {
  bank: BankSlot;
  reader: string | null;
  present: boolean | null;
  atr: string | null;
  iccid: string | null;
  client: ClientSlot | null;
  inUse: boolean | null;
  /** Another card has the same ICCID. */
  duplicate?: true;
}

/** What a row of `/peers` says of a client slot or a bank. */
export interface PeerRow {
  peer: string;
  component_id: { type_: string; name: string; software: string; swVersion: string };
  address: string;
  since: string;
  encrypted: boolean;
}

/** The body of `/peers`. */
export interface PeerList {
  clients: (PeerRow & { client: ClientSlot })[];
  banks: (PeerRow & { bankId: number; numberOfSlots: number })[];
}

/** Reads a bearer token: the one word in a file. */
export async function readToken(path: string): Promise<string> {
  const token = (await readTextFile(path)).trim();
  if (/^[!-~]+$/.test(token)) return token;
  const fault = token ? "expected one word of printable ASCII" : "the file is empty";
  throw new Error(`Cannot use the token in ${path}: ${fault}`);
}
