// The JSON that the REST API gives of peers, maps and cards.
//
// Programs written for Osmocom's server, its own tests among them, reject a field that they do not
// know. So /clients, /banks and /slotmaps keep its fields, and /peers and /maps have ours.
import { cardMatcher, type Condition } from "../../api/labels.ts";
import { formatAddress } from "../../net/address.ts";
import type { BankSlot, Identity } from "../../rspro/messages.ts";
import { type IccidMap, mapId } from "../../rspro/slot_map.ts";
import { parseClientSlotName } from "../../rspro/slots.ts";
import type {
  AbsentPeerRow,
  CardRow,
  LeaseRow,
  MapRow,
  PeerList,
  PeerRow,
} from "../../api/types.ts";
import type { Entry } from "../maps/map_table.ts";
import type { BankPeer } from "../peers/bank_peer.ts";
import type { ClientPeer } from "../peers/client_peer.ts";
import { bankIdOf, parseBankSlotName } from "../place.ts";
import type { Server } from "../server.ts";

const decoder = new TextDecoder();

function componentId({ type, ...rest }: Identity): PeerRow["component_id"] {
  return { type_: String(type), ...rest };
}

/** Only a server with --identity adds this field, so existing set-ups see no new one. */
function encryption(server: Server, { inbound }: ClientPeer | BankPeer): object {
  return server.encrypts ? { encrypted: inbound.credential !== undefined } : {};
}

/** A row of `/clients`. */
export function clientJson(server: Server, client: ClientPeer): object {
  return {
    peer: client.name,
    state: "CONNECTED_CLIENT",
    component_id: componentId(client.identity),
    ...encryption(server, client),
  };
}

/** A row of `/banks`. */
export function bankJson(server: Server, bank: BankPeer): object {
  const { identity, bankId, numberOfSlots } = bank.hello;
  return {
    peer: bank.name,
    state: "CONNECTED_BANKD",
    component_id: componentId(identity),
    bankId,
    numberOfSlots,
    ...encryption(server, bank),
  };
}

/** A row of `/slotmaps`. */
export function slotMapJson({ bank, client, state }: MapRow): object {
  return { bank, client, state };
}

/** A row of `/maps`. */
export function mapRow(row: MapRow, hidesId: boolean): MapRow {
  return row.lease && hidesId ? { ...row, lease: { ...row.lease, id: undefined } } : row;
}

/** A row of `/leases`. */
export function leaseRow({ map, lease }: Entry, hidesId = false): LeaseRow {
  const { id, owner, ttl } = lease!, { iccid, client } = map as IccidMap;
  return { id: hidesId ? undefined : id, iccid, client, owner, ttl };
}

function peerRow({ name, inbound, since }: ClientPeer | BankPeer, identity: Identity): PeerRow {
  return {
    peer: name,
    component_id: componentId(identity),
    address: formatAddress(inbound.address),
    since: since.toISOString(),
    encrypted: inbound.credential !== undefined,
  };
}

/** The body of `/peers`. */
export function listPeers(server: Server): PeerList {
  const clients = [...server.clients.values()].map((client) => ({
    ...peerRow(client, client.identity),
    client: client.slot,
    name: client.givenName ?? null,
  }));
  const banks = [...server.banks.values()].map((bank) => {
    const { identity, bankId, numberOfSlots } = bank.hello;
    return { ...peerRow(bank, identity), bankId, numberOfSlots };
  });
  return { clients, banks, absent: listAbsent(server) };
}

function listAbsent({ remembered, clients, banks }: Server): AbsentPeerRow[] {
  return [...remembered.all].flatMap(
    ([peer, { name, numberOfSlots, lastSeen }]): AbsentPeerRow[] => {
      const client = parseClientSlotName(peer), bankId = bankIdOf(peer);
      if (client) {
        return clients.has(peer) ? [] : [{ peer, client, name: name ?? undefined, lastSeen }];
      }
      return banks.has(bankId)
        ? []
        : [{ peer, bankId, numberOfSlots: numberOfSlots ?? 0, lastSeen }];
    },
  );
}

/** A row for each slot of each connected bank that meets the conditions, in order. */
export function listCards(server: Server, conditions: Condition[] = []): CardRow[] {
  return candidateSlots(server, conditions)
    .map((slot) => cardRow(server, server.banks.get(slot.bankId)!, slot))
    .filter(cardMatcher(conditions));
}

/** Each starting job polls for one card, so an ICCID or a slot is looked up rather than searched for. */
function candidateSlots({ banks, inventory }: Server, conditions: Condition[]): BankSlot[] {
  for (const [key, value] of conditions) {
    if (key === "iccid" && /^\d+$/.test(value)) {
      return inventory.slotsOf(value).sort((a, b) => mapId(a) - mapId(b));
    }
    const slot = key === "bank" && parseBankSlotName(value);
    if (slot) return slot.slotNr < (banks.get(slot.bankId)?.hello.numberOfSlots ?? 0) ? [slot] : [];
  }
  return [...banks.values()].map(({ hello }) => hello).sort((a, b) => a.bankId - b.bankId)
    .flatMap(({ bankId, numberOfSlots: length }) =>
      Array.from({ length }, (_, slotNr) => ({ bankId, slotNr }))
    );
}

function cardRow({ inventory, table, labels }: Server, peer: BankPeer, bank: BankSlot): CardRow {
  const report = inventory.report(bank), entry = table.ofSlot(bank), iccid = report?.iccid;
  // What the bankd has counted is of a map that has ended, perhaps one of the same client.
  const isOver = peer.isRemoving(bank.slotNr);
  return {
    bank,
    reader: report?.reader ? decoder.decode(report.reader) : null,
    present: report?.present ?? null,
    atr: report?.atr?.toHex() ?? null,
    iccid: iccid ?? null,
    client: entry?.map.client ?? null,
    inUse: report?.inUse ?? null,
    duplicate: (iccid !== undefined && inventory.isDuplicate(iccid)) || undefined,
    eid: report?.eid ?? null,
    imsi: report?.imsi ?? null,
    labels: labels.of(iccid),
    commands: report && peer.knowsLevel2 ? (isOver ? 0 : report.commands ?? 0) : null,
    authenticatedAt: report?.authenticatedAt
      ? new Date(report.authenticatedAt).toISOString()
      : null,
    authenticated: !isOver && (report?.authenticated ?? false),
    usedBy: isOver ? null : report?.user ?? null,
    lease: entry?.lease && { owner: entry.lease.owner },
  };
}
