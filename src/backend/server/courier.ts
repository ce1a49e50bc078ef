// Brings grants to the peers.
//
// A grant goes to its bankd first, and to its client once the bankd has acknowledged it. So does its
// removal. A peer that leaves takes nothing away, as the other may still be using the card. What it
// misses meanwhile is made up for when it returns.

import { getLog } from "../../log/log.ts";
import type { ClientSlot, Result } from "../../rspro/messages.ts";
import { clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import { mapName } from "../slot_map.ts";
import type { Grant, MapTable } from "./map_table.ts";
import type { BankPeer, ClientPeer } from "./peers.ts";
import { MAX_MAPS } from "./state_format.ts";

const log = getLog("DSLOTMAP");

export interface CourierOptions {
  table: MapTable;
  /** Whether the maps are kept on disk, so that one which the table lacks is void. */
  isAuthority: boolean;
  /** Whether the table is from an earlier run, in or after which any client may have lost a map. */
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
  /** The grant that each absent client has lost. Beyond MAX_MAPS of them, no more are kept. */
  readonly #missedByClients = new Map<string, Grant>();
  /** Grants that their client need not be told the end of, because another takes their place. */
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
    if (this.#options.isAuthority || this.#wasReset) bank.keepOnly(grants);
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

  #grantOf(client: ClientSlot): Grant | undefined {
    return this.#options.table.ofClient(client)?.grant;
  }

  #withdraw(grant: Grant, next: Grant | undefined): void {
    grant.state = "WITHDRAWN";
    const bank = this.banks.get(grant.bank.bankId);
    if (!bank) return grant.announced ? this.#removeLater(grant) : undefined;
    // For the same slot the new grant is enough, and a modem that uses the card keeps it.
    if (next && sameBankSlot(next.bank, grant.bank)) return;
    if (next && this.banks.has(next.bank.bankId)) this.#superseded.add(grant);
    bank.remove(grant);
  }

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
