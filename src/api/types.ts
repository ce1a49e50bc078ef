// What both ends of the REST API share.
import type { Problem } from "../problems/problem_set.ts";
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import type { CardMap } from "../rspro/slot_map.ts";
import { readTextFile } from "../text/text_file.ts";
import type { LabelChanges, Labels } from "./labels.ts";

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
  /** The map is a lease. The borrow token is not shown its `id`. */
  lease?: { id?: string; owner: string; ttl: number };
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
  // Our earlier servers lack the fields from here on.
  eid?: string | null;
  imsi?: string | null;
  labels?: Labels;
  /** How many commands the card has had since `usedBy` got it. */
  commands?: number | null;
  /** When the card last completed an AUTHENTICATE, in ISO 8601. */
  authenticatedAt?: string | null;
  /** Whether that was after `usedBy` got the card. */
  authenticated?: boolean;
  /** The client that has the card, whether the server has a map for that or not. */
  usedBy?: ClientSlot | null;
  lease?: { owner: string };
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
  /** `name` is what the client's configuration calls the slot. */
  clients: (PeerRow & { client: ClientSlot; name?: string | null })[];
  banks: (PeerRow & { bankId: number; numberOfSlots: number })[];
  absent: AbsentPeerRow[];
}

/** A remembered peer that is not connected. It has either `client` or `bankId`. */
export interface AbsentPeerRow {
  peer: string;
  client?: ClientSlot;
  bankId?: number;
  numberOfSlots?: number;
  name?: string;
  lastSeen: string;
}

/** A row of `/problems`. */
export type ProblemRow = Problem;

/** How many rows `/history` gives without `limit`. */
export const DEFAULT_HISTORY_LIMIT = 200;
/** How many rows the history keeps. */
export const MAX_HISTORY_ROWS = 100_000;

export type HistoryEvent =
  | "mapAdded"
  | "mapRemoved"
  | "leaseTaken"
  | "leaseEnded"
  | "problemCame"
  | "problemWent"
  | "cardInserted"
  | "cardRemoved"
  | "cardChanged"
  | "pinAllowed"
  | "forgotten";

/** A row of `/history`. Slots are given by name, such as `C23:0`. */
export interface HistoryRow {
  time: string;
  event: HistoryEvent;
  /** The whole event in words. */
  text: string;
  /** The place and the code of a problem. */
  where?: string;
  code?: string;
  client?: string;
  bank?: string;
  iccid?: string;
  /** The address that asked for the change. */
  by?: string;
  /** The owner of a lease. */
  owner?: string;
}

/** What a change expects of a client's map. Without `leaseId`, that map must not be a lease. */
export interface Expectation {
  client: ClientSlot;
  map: { bank: BankSlot } | { iccid: string } | null;
  leaseId?: string;
}

/** The body of POST `/changes`. */
export interface Changes {
  expect?: Expectation[];
  remove?: ClientSlot[];
  add?: CardMap[];
  labels?: LabelChanges;
}

/** The answer to POST `/changes`. `maps` has a row for each map of `add`, new or not. */
export interface ChangesResult {
  maps: MapRow[];
  added: number;
  removed: number;
  warnings: string[];
}

/** The bounds of a lease's `ttl`, in seconds. */
export const MIN_LEASE_TTL = 2;
export const MAX_LEASE_TTL = 7 * 24 * 3600;
export const DEFAULT_LEASE_TTL = 60;
/** The longest `wait` for a lease, in seconds. */
export const MAX_LEASE_WAIT = 7 * 24 * 3600;
export const MAX_OWNER_LENGTH = 200;

/** The body of POST `/leases`. Each value of a list in `where` must hold. */
export interface LeaseRequest {
  client: ClientSlot;
  where?: Record<string, string | string[]>;
  owner?: string;
  ttl?: number;
  wait?: number;
  /** The seconds that the job has been in the queue, when it asks again. It keeps its place. */
  waited?: number;
}

/** A row of `/leases`. The borrow token is shown the `id` only of a lease that it has just taken. */
export interface LeaseRow {
  id?: string;
  iccid: string;
  client: ClientSlot;
  owner: string;
  ttl: number;
}

/** Why POST `/leases` gave no lease. */
export type LeaseRefusal = "noMatch" | "noneFree" | "clientTaken" | "wrongPin";

/** The body of every refusal. */
export interface ErrorBody {
  error: string;
  reason?: LeaseRefusal | "changed";
}

/** Reads a bearer token: the one word in a file. */
export async function readToken(path: string): Promise<string> {
  const token = (await readTextFile(path)).trim();
  if (/^[!-~]+$/.test(token)) return token;
  const fault = token ? "expected one word of printable ASCII" : "the file is empty";
  throw new Error(`Cannot use the token in ${path}: ${fault}`);
}
