// Joins the server's lists into banks of slots and clients of modems, each with its state.
import type { BankSlot, ClientSlot } from "../../../rspro/messages.ts";
import { bankSlotName, clientSlotName, sameClientSlot } from "../../../rspro/slots.ts";
import { printable } from "../../../text/printable.ts";
import type { Labels } from "../../../api/labels.ts";
import type { CardRow, MapRow, PeerList, PeerRow, ProblemRow } from "../../../api/types.ts";

export type SlotState = "inUse" | "mapped" | "free" | "empty" | "duplicate" | "offline" | "problem";
export type ModemState = "inUse" | "mapped" | "waiting" | "noCard" | "offline" | "problem";
export type State = SlotState | ModemState;

/** The states that already show a fault. A problem turns every other state into "problem". */
const FAULTY_STATES: State[] = ["duplicate", "waiting", "offline"];

/** What slots and modems have in common. Each is drawn as one tile. */
interface Member {
  /** Such as `B1:0` or `C23:0`. */
  name: string;
  map?: MapRow;
  /** Those of its card. */
  labels?: Labels;
  /** Its own come first, then those of the other end of its map, then those of the bank. */
  problems: ProblemRow[];
}

export interface Slot extends Member {
  id: BankSlot;
  state: SlotState;
  /** Missing while the bank is offline. */
  card?: CardRow;
  /** A modem has the card although no map gives it that, as after the server lost its maps. */
  isUsedWithoutMap: boolean;
}

export interface Modem extends Member {
  id: ClientSlot;
  state: ModemState;
  /** What the client's configuration calls it, such as `modem1`. Empty if nothing. */
  alias: string;
  /** Missing while the modem is offline. */
  peer?: PeerRow;
  /** The slot that its map leads to, or else the slot whose card it uses without a map. */
  slot?: Slot;
  /** The card that its map names, or else the card in `slot`. */
  iccid?: string;
}

/** A bank with its slots, or a client with its modems. */
export interface Group<T> {
  /** Such as `B1` or `C23`. */
  name: string;
  id: number;
  /** Missing while it is offline. */
  peer?: PeerRow;
  /** Those of the bank as a whole. */
  problems: ProblemRow[];
  members: T[];
}

export interface Fleet {
  banks: Group<Slot>[];
  clients: Group<Modem>[];
  /** By name, in order. */
  slots: Map<string, Slot>;
  modems: Map<string, Modem>;
  /** When each remembered bank or modem that is away was last connected, by name. */
  lastSeen: Map<string, string>;
  /** By ICCID, also of cards that are in no bank. */
  labels: Record<string, Labels>;
  problemCount: number;
  /** The problems that no tile shows: first the server's, then those of cards that are in no bank. */
  otherProblems: ProblemRow[];
}

export interface Lists {
  cards: CardRow[];
  maps: MapRow[];
  peers: PeerList;
  problems: ProblemRow[];
  labels: Record<string, Labels>;
}

/** The problems at some places, in the order of the places. */
type ProblemsAt = (...places: (string | undefined)[]) => ProblemRow[];

export function buildFleet(lists: Lists): Fleet {
  const { peers, problems, labels } = lists;
  const byPlace = Map.groupBy(problems, ({ where }) => where);
  const problemsAt: ProblemsAt = (...places) => places.flatMap((at) => byPlace.get(at ?? "") ?? []);
  const slots = joinSlots(lists, problemsAt);
  const modems = joinModems(lists, slots, problemsAt);

  const bankPeers = new Map(peers.banks.map((peer) => [peer.bankId, peer]));
  const banks = groupBy("B", slots, ({ id }) => id.bankId, problemsAt);
  for (const bank of banks) bank.peer = bankPeers.get(bank.id);
  const clients = groupBy("C", modems, ({ id }) => id.clientId, problemsAt);
  for (const client of clients) client.peer = client.members.find(({ peer }) => peer)?.peer;

  const groupNames = new Set([...banks, ...clients].map(({ name }) => name));
  const otherPlaces = [...new Set(["server", ...byPlace.keys()])]
    .filter((where) => !slots.has(where) && !modems.has(where) && !groupNames.has(where));
  return {
    banks,
    clients,
    slots,
    modems,
    lastSeen: new Map(peers.absent.map(({ client, bankId, lastSeen }) => [
      client ? clientSlotName(client) : `B${bankId}`,
      lastSeen,
    ])),
    labels,
    problemCount: problems.length,
    otherProblems: otherPlaces.flatMap((where) => problemsAt(where)),
  };
}

function joinSlots(
  { cards, maps, peers, labels }: Lists,
  problemsAt: ProblemsAt,
): Map<string, Slot> {
  const online = new Set(peers.banks.map(({ bankId }) => bankId));
  const cardAt = new Map(cards.map((card) => [bankSlotName(card.bank), card]));
  const mapAt = new Map(maps.flatMap((map) => map.bank ? [[bankSlotName(map.bank), map]] : []));
  const remembered = peers.absent.flatMap(({ bankId, numberOfSlots = 0 }) =>
    Array.from({ length: numberOfSlots }, (_, slotNr) => ({ bankId: bankId!, slotNr }))
  );
  const ids = [...remembered, ...[...cards, ...maps].flatMap(({ bank }) => bank ?? [])];
  ids.sort((a, b) => a.bankId - b.bankId || a.slotNr - b.slotNr);
  return mapByName(ids, bankSlotName, (id, name) => {
    const card = online.has(id.bankId) ? cardAt.get(name) : undefined;
    const map = mapAt.get(name);
    const client = map?.client ?? card?.usedBy;
    const problems = problemsAt(name, client ? clientSlotName(client) : "", `B${id.bankId}`);
    const isMappedToUser = map && sameClientSlot(map.client, card?.usedBy ?? map.client);
    return {
      name,
      id,
      card,
      map,
      labels: labels[card?.iccid ?? ""],
      problems,
      isUsedWithoutMap: card?.inUse === true && !isMappedToUser,
      state: withProblems(slotState(card, map), problems),
    };
  });
}

function slotState(card: CardRow | undefined, map: MapRow | undefined): SlotState {
  if (!card) return "offline";
  if (card.present === false) return "empty";
  if (card.inUse) return "inUse";
  if (card.duplicate) return "duplicate";
  return map ? "mapped" : "free";
}

function joinModems(
  { maps, peers, labels }: Lists,
  slots: Map<string, Slot>,
  problemsAt: ProblemsAt,
): Map<string, Modem> {
  const remembered = peers.absent.flatMap(({ client, name }) => client ? { client, name } : []);
  const unmapped = [...slots.values()].flatMap((slot) =>
    slot.isUsedWithoutMap && slot.card?.usedBy ? { client: slot.card.usedBy, slot } : []
  );
  const peerOf = byClient(peers.clients);
  const rememberedOf = byClient(remembered);
  const mapOf = byClient(maps);
  const unmappedOf = byClient(unmapped);
  const ids = [...peers.clients, ...remembered, ...maps, ...unmapped].map(({ client }) => client);
  ids.sort((a, b) => a.clientId - b.clientId || a.slotNr - b.slotNr);
  return mapByName(ids, clientSlotName, (id, name) => {
    const peer = peerOf.get(name);
    const map = mapOf.get(name);
    const slot = map
      ? slots.get(map.bank ? bankSlotName(map.bank) : "")
      : unmappedOf.get(name)?.slot;
    const iccid = map?.iccid ?? slot?.card?.iccid ?? undefined;
    const problems = problemsAt(name, slot?.name, slot && `B${slot.id.bankId}`);
    return {
      name,
      id,
      alias: printable((peer ?? rememberedOf.get(name))?.name ?? ""),
      peer,
      map,
      slot,
      iccid,
      labels: labels[iccid ?? ""],
      problems,
      state: withProblems(modemState({ peer, map, slot }), problems),
    };
  });
}

function modemState(modem: Pick<Modem, "peer" | "map" | "slot">): ModemState {
  const { peer, map, slot } = modem;
  // A modem that has lost only the server goes on using its card.
  if (usesItsSlot(modem)) return "inUse";
  if (!peer) return "offline";
  if (!map) return "noCard";
  return !slot?.card || slot.card.present === false ? "waiting" : "mapped";
}

/** Whether the bank reports that this modem, and no other, has the card in the modem's `slot`. */
export function usesItsSlot({ map, slot }: Pick<Modem, "map" | "slot">): boolean {
  if (!slot?.card?.inUse || slot.card.present === false) return false;
  return !map || !slot.isUsedWithoutMap;
}

function withProblems<S extends State>(state: S, problems: ProblemRow[]): S | "problem" {
  return problems.length === 0 || FAULTY_STATES.includes(state) ? state : "problem";
}

function byClient<T extends { client: ClientSlot }>(rows: T[]): Map<string, T> {
  return new Map(rows.map((row) => [clientSlotName(row.client), row]));
}

/** Makes one member for each id, which may occur several times in `ids`. */
function mapByName<Id, T>(
  ids: Id[],
  nameOf: (id: Id) => string,
  make: (id: Id, name: string) => T,
): Map<string, T> {
  const unique = new Map(ids.map((id) => [nameOf(id), id]));
  return new Map([...unique].map(([name, id]) => [name, make(id, name)]));
}

function groupBy<T>(
  role: "B" | "C",
  members: Map<string, T>,
  idOf: (member: T) => number,
  problemsAt: ProblemsAt,
): Group<T>[] {
  return [...Map.groupBy(members.values(), idOf)].map(([id, members]) => (
    { name: `${role}${id}`, id, members, problems: problemsAt(`${role}${id}`) }
  ));
}
