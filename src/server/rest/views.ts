// The JSON that the REST API gives of peers, maps and cards.
//
// Programs written for Osmocom's server, its own tests among them, reject a field that they do not
// know. So /clients, /banks and /slotmaps keep its fields, and /peers and /maps have ours.
import { formatAddress } from "../../net/address.ts";
import type { Identity } from "../../rspro/messages.ts";
import type { CardRow, MapRow, PeerList, PeerRow } from "../../api/types.ts";
import type { BankPeer, ClientPeer } from "../peers/peers.ts";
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

function peerRow({ name, inbound, since }: ClientPeer | BankPeer, identity: Identity): PeerRow {
  return {
    peer: name,
    component_id: componentId(identity),
    address: formatAddress(inbound.address),
    since: since.toISOString(),
    encrypted: inbound.credential !== undefined,
  };
}

export function listPeers(server: Server): PeerList {
  const clients = [...server.clients.values()].map((client) => ({
    ...peerRow(client, client.identity),
    client: client.slot,
  }));
  const banks = [...server.banks.values()].map((bank) => {
    const { identity, bankId, numberOfSlots } = bank.hello;
    return { ...peerRow(bank, identity), bankId, numberOfSlots };
  });
  return { clients, banks, absent: [] };
}

/** A row for each slot of each connected bank, in order. */
export function listCards({ banks, inventory, table }: Server): CardRow[] {
  const rows: CardRow[] = [];
  const hellos = [...banks.values()].map(({ hello }) => hello).sort((a, b) => a.bankId - b.bankId);
  for (const { bankId, numberOfSlots } of hellos) {
    for (let slotNr = 0; slotNr < numberOfSlots; slotNr++) {
      const bank = { bankId, slotNr };
      const report = inventory.report(bank);
      const iccid = inventory.iccidAt(bank) ?? null;
      rows.push({
        bank,
        reader: report?.reader ? decoder.decode(report.reader) : null,
        present: report?.present ?? null,
        atr: report?.atr?.toHex() ?? null,
        iccid,
        client: table.ofSlot(bank)?.map.client ?? null,
        inUse: report?.inUse ?? null,
        duplicate: (iccid !== null && inventory.isDuplicate(iccid)) || undefined,
      });
    }
  }
  return rows;
}
