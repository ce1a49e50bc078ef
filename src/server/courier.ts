// Brings grants to the peers.
//
// A grant goes to its bankd first, and to its client once the bankd has acknowledged it. So does its
// removal. A peer that leaves takes nothing away, as the other may still be using the card. What it
// misses meanwhile is made up for when it returns.

import { getLog } from "../log/log.ts";
import type { ClientSlot, Result } from "../rspro/messages.ts";
import { clientSlotName, sameBankSlot } from "../rspro/slots.ts";
import { mapName, type SlotMap } from "../rspro/slot_map.ts";
import type { Grant, MapTable } from "./map_table.ts";
import type { BankPeer, ClientPeer } from "./peers.ts";
import { MAX_MAPS } from "./state_format.ts";

const log = getLog("DSLOTMAP");

export interface CourierOptions {
  table: MapTable;
  /** Whether there is a state file. If so, a bankd must drop any map that the table lacks. */
  isAuthority: boolean;
  /** Whether the table was read from a file. If so, any client may still use a map that is gone. */
  isRestored: boolean;
  /** The port of a bankd that advertises none. */
  bankdPort(): number;
  /** A bankd has answered. */
  onProgress(): void;
}

export class Courier {
  /** By name, such as `C23:0`. */
  readonly clients: Map<string, ClientPeer> = new Map();
  /** By bank id. */
  readonly banks: Map<number, BankPeer> = new Map();
  readonly #options: CourierOptions;
  /** Removals that a bankd has missed, by map name. */
  readonly #missedByBanks = new Map<string, Grant>();
  /** Removals that a client has missed, by its name. At most MAX_MAPS are kept. */
  readonly #missedByClients = new Map<string, Grant>();
  /** Grants that are being swapped for another. Their client is told only of the new one. */
  readonly #superseded = new WeakSet<Grant>();
  #wasReset = false;

  constructor(options: CourierOptions) {
    this.#options = options;
  }

  /** Sends a grant to its bankd, if that is connected. */
  deliver(grant: Grant): void {
    this.banks.get(grant.bank.bankId)?.create(grant);
  }

  /** Ends one grant of a client and begins its next. Either may be missing. */
  replace(old: Grant | undefined, next: Grant | undefined): void {
    if (old) this.#withdraw(old, next);
    if (next) this.deliver(next);
  }

  /** After the table was cleared, also clears the maps that only the peers know of. */
  reset(): void {
    this.#wasReset = true;
    // Osmocom's tests expect a client that connects after a reset to hear only of new maps.
    if (!this.#options.isAuthority) this.#missedByClients.clear();
    for (const bank of this.banks.values()) bank.reset();
    for (const client of this.clients.values()) if (!client.wasTold) client.unmap();
  }

  addClient(client: ClientPeer): void {
    this.clients.set(client.name, client);
    const grant = this.#grantOf(client.slot);
    const lost = this.#missedByClients.get(client.name);
    this.#missedByClients.delete(client.name);
    // If the same slot was mapped again meanwhile, the client keeps the map that it has.
    const hasSlotAgain = grant && lost?.state === "WITHDRAWN" &&
      sameBankSlot(lost.bank, grant.bank);
    if (grant?.state === "ACTIVE") this.#tellClient(grant);
    else if (hasSlotAgain) grant.announced = true;
    else if (lost || (!grant && this.#options.isRestored)) client.unmap(lost);
  }

  removeClient(client: ClientPeer): void {
    this.clients.delete(client.name);
    if (client.missedRemoval) this.#unmapClient(client.missedRemoval);
  }

  addBank(bank: BankPeer): void {
    const { bankId } = bank.hello;
    this.banks.set(bankId, bank);
    const grants = this.#options.table.grantsOf(bankId);
    if (this.#knowsAllMaps) bank.keepOnly(grants);
    // A map that was removed and added again needs only its creation.
    for (const grant of grants) {
      if (this.#missedByBanks.delete(mapName(grant))) grant.announced = true;
    }
    for (const [name, grant] of this.#missedByBanks) {
      if (grant.bank.bankId === bankId && this.#missedByBanks.delete(name)) bank.remove(grant);
    }
    // A grant by ICCID waits until the bank has reported that its card is still there.
    for (const grant of grants) if (grant.iccid === undefined) this.deliver(grant);
  }

  removeBank(bank: BankPeer, isRevoked: boolean): void {
    this.banks.delete(bank.hello.bankId);
    for (const grant of this.#options.table.grantsOf(bank.hello.bankId)) {
      grant.state = "NEW";
      // Clients have no list of revoked certificates, and would go on using this bank.
      if (isRevoked) this.#unmapClient(grant);
    }
    for (const grant of bank.removing) this.#removeLater(grant);
  }

  /** Takes the maps that a bankd held when it connected, once the maps by ICCID have their slots. */
  onHeld(bank: BankPeer, held: SlotMap[]): void {
    for (const map of held.filter((map) => !this.#isGranted(map))) {
      if (this.#knowsAllMaps) {
        // `keepOnly` has ended it at the bankd. A client with another grant is told of that one.
        log.notice(`${bank.name} has dropped ${mapName(map)}, which the server does not have`);
        if (!this.#grantOf(map.client)) this.#unmapClient(endedGrant(map));
      } else {
        bank.leftovers.set(clientSlotName(map.client), map);
        if (this.#options.table.ofClient(map.client)) this.removeLeftovers(map.client);
      }
    }
  }

  /**
   * Call this when a client gets a map. Without a state file, a bankd may still serve that client
   * from before a restart, and the old card must not stand in while the new map waits.
   */
  removeLeftovers(client: ClientSlot): void {
    for (const bank of this.banks.values()) {
      const map = bank.leftovers.get(clientSlotName(client));
      bank.leftovers.delete(clientSlotName(client));
      if (map && !this.#isGranted(map)) bank.remove(endedGrant(map));
    }
  }

  onCreated(grant: Grant, result: Result): void {
    if (grant.state !== "UNACKNOWLEDGED") return;
    if (result === "ok") {
      grant.state = "ACTIVE";
      log.info(`${mapName(grant)} is active`);
      this.#tellClient(grant);
    } else {
      log.error(`The bankd refused ${mapName(grant)} with ${result}; check its slots`);
      // After a swap, the client still has the grant that this one was to replace.
      const client = this.clients.get(clientSlotName(grant.client));
      if (client?.wasTold) client.unmap(grant);
    }
    this.#options.onProgress();
  }

  onRemoved(grant: Grant): void {
    if (this.#superseded.has(grant)) grant.announced = false;
    this.#release(grant);
    this.#options.onProgress();
  }

  /** Whether a map that the table lacks has been removed, rather than forgotten in a restart. */
  get #knowsAllMaps(): boolean {
    return this.#options.isAuthority || this.#wasReset;
  }

  #grantOf(client: ClientSlot): Grant | undefined {
    return this.#options.table.ofClient(client)?.grant;
  }

  /** Whether the table gives this slot to this client. */
  #isGranted({ bank, client }: SlotMap): boolean {
    const grant = this.#grantOf(client);
    return grant !== undefined && sameBankSlot(grant.bank, bank);
  }

  #withdraw(grant: Grant, next: Grant | undefined): void {
    grant.state = "WITHDRAWN";
    const bank = this.banks.get(grant.bank.bankId);
    if (!bank) return grant.announced ? this.#removeLater(grant) : undefined;
    // A new grant for the same slot overwrites this one at the bankd, and the modem keeps its card.
    if (next && sameBankSlot(next.bank, grant.bank)) return;
    if (next && this.banks.has(next.bank.bankId)) this.#superseded.add(grant);
    bank.remove(grant);
  }

  /** For a bankd that is away: it is told when it returns, and the client now. */
  #removeLater(grant: Grant): void {
    this.#missedByBanks.set(mapName(grant), grant);
    this.#release(grant);
  }

  /** Tells the client of a removal, once. */
  #release(grant: Grant): void {
    if (grant.announced) this.#unmapClient(grant);
    grant.announced = false;
  }

  #tellClient(grant: Grant): void {
    const bankd = this.banks.get(grant.bank.bankId)!.addressForClients(this.#options.bankdPort());
    this.clients.get(clientSlotName(grant.client))?.map(grant, bankd);
  }

  #unmapClient(grant: Grant): void {
    const name = clientSlotName(grant.client);
    const peer = this.clients.get(name);
    if (peer) peer.unmap(grant);
    else if (this.#missedByClients.size < MAX_MAPS) this.#missedByClients.set(name, grant);
  }
}

/** A grant to remove a map with that is not in the table. */
function endedGrant({ bank, client }: SlotMap): Grant {
  return { bank, client, state: "WITHDRAWN", announced: false };
}
