// Joins the server's three lists into banks of slots and clients of modems.
import type { BankSlot, ClientSlot } from "../../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../../rspro/slots.ts";
import type { CardRow, MapRow, PeerList, PeerRow } from "../../../api/types.ts";

export type SlotState = "inUse" | "mapped" | "free" | "empty" | "duplicate" | "offline";
export type ModemState = "inUse" | "mapped" | "waiting" | "noCard" | "offline";
export type State = SlotState | ModemState;

export interface Slot {
  /** Such as `B1:0`. */
  name: string;
  id: BankSlot;
  state: SlotState;
  /** Missing while the bank is offline. */
  card?: CardRow;
  map?: MapRow;
}

export interface Modem {
  /** Such as `C23:0`. */
  name: string;
  id: ClientSlot;
  state: ModemState;
  /** Missing while the modem is offline. */
  peer?: PeerRow;
  map?: MapRow;
  /** The slot that its map leads to. */
  slot?: Slot;
  /** The card that its map names or leads to. */
  iccid?: string;
}

/** A bank with its slots, or a client with its modems. */
export interface Group<Member> {
  id: number;
  /** Missing while it is offline. */
  peer?: PeerRow;
  members: Member[];
}

export interface Fleet {
  banks: Group<Slot>[];
  clients: Group<Modem>[];
  /** By name, in order. */
  slots: Map<string, Slot>;
  modems: Map<string, Modem>;
}

export interface Lists {
  cards: CardRow[];
  maps: MapRow[];
  peers: PeerList;
}

/** The server forgets a bank that leaves. One that was in `before` stays here, as offline. */
export function buildFleet(lists: Lists, before?: Fleet): Fleet {
  const bankPeers = new Map(lists.peers.banks.map((peer) => [peer.bankId, peer]));
  const departed = [...before?.slots.values() ?? []].filter(({ id }) => !bankPeers.has(id.bankId));
  const slots = joinSlots(lists, departed.map(({ id }) => id));
  const modems = joinModems(lists, slots);
  const banks = groupBy(slots, ({ id }) => id.bankId);
  for (const bank of banks) bank.peer = bankPeers.get(bank.id);
  const clients = groupBy(modems, ({ id }) => id.clientId);
  for (const client of clients) client.peer = client.members.find(({ peer }) => peer)?.peer;
  return { banks, clients, slots, modems };
}

function joinSlots({ cards, maps, peers }: Lists, departed: BankSlot[]): Map<string, Slot> {
  const online = new Set(peers.banks.map(({ bankId }) => bankId));
  const cardAt = new Map(cards.map((card) => [bankSlotName(card.bank), card]));
  const mapAt = new Map(maps.flatMap((map) => map.bank ? [[bankSlotName(map.bank), map]] : []));
  const ids = [...departed, ...[...cards, ...maps].flatMap(({ bank }) => bank ?? [])];
  ids.sort((a, b) => a.bankId - b.bankId || a.slotNr - b.slotNr);
  return new Map(ids.map((id) => {
    const name = bankSlotName(id);
    const card = online.has(id.bankId) ? cardAt.get(name) : undefined;
    const map = mapAt.get(name);
    return [name, { name, id, card, map, state: slotState(card, map) }];
  }));
}

function slotState(card: CardRow | undefined, map: MapRow | undefined): SlotState {
  if (!card) return "offline";
  if (card.present === false) return "empty";
  if (map && card.inUse) return "inUse";
  if (card.duplicate) return "duplicate";
  return map ? "mapped" : "free";
}

function joinModems({ maps, peers }: Lists, slots: Map<string, Slot>): Map<string, Modem> {
  const peerOf = new Map(peers.clients.map((peer) => [clientSlotName(peer.client), peer]));
  const mapOf = new Map(maps.map((map) => [clientSlotName(map.client), map]));
  const ids = [...peers.clients, ...maps].map(({ client }) => client);
  ids.sort((a, b) => a.clientId - b.clientId || a.slotNr - b.slotNr);
  return new Map(ids.map((id) => {
    const name = clientSlotName(id);
    const peer = peerOf.get(name);
    const map = mapOf.get(name);
    const slot = map?.bank ? slots.get(bankSlotName(map.bank)) : undefined;
    const iccid = map?.iccid ?? slot?.card?.iccid ?? undefined;
    return [name, { name, id, peer, map, slot, iccid, state: modemState(peer, map, slot) }];
  }));
}

function modemState(peer?: PeerRow, map?: MapRow, slot?: Slot): ModemState {
  // A modem that has lost only the server goes on using its card.
  if (slot?.state === "inUse") return "inUse";
  if (!peer) return "offline";
  if (!map) return "noCard";
  return !slot || slot.state === "offline" || slot.state === "empty" ? "waiting" : "mapped";
}

function groupBy<T>(members: Map<string, T>, idOf: (member: T) => number): Group<T>[] {
  return [...Map.groupBy(members.values(), idOf)].map(([id, members]) => ({ id, members }));
}
