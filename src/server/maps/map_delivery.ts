// Brings assignments to the peers.
//
// An assignment goes to its bankd first, and to its client once the bankd has acknowledged it. So does its
// removal. A peer that leaves takes nothing away, as the other may still be using the card. What it
// misses meanwhile is made up for when it returns.

import { getLog } from "../../log/log.ts";
import type { Body, ClientSlot, Result } from "../../rspro/messages.ts";
import { clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import { mapName, type SlotMap } from "../../rspro/slot_map.ts";
import type { Assignment, MapTable } from "./map_table.ts";
import type { BankPeer } from "../peers/bank_peer.ts";
import type { ClientPeer } from "../peers/client_peer.ts";
import { MAX_MAPS } from "../state/format.ts";

const log = getLog("DSLOTMAP");

export interface MapDeliveryOptions {
  table: MapTable;
  /** Whether there is a state file. If so, a bankd must drop any map that the table lacks. */
  mapsPersist: boolean;
  /** Whether the table was read from a file. If so, any client may still use a map that is gone. */
  isRestored: boolean;
  /** The port of a bankd that advertises none. */
  bankdPort(): number;
}

export class MapDelivery {
  /** By name, such as `C23:0`. */
  readonly clients: Map<string, ClientPeer> = new Map();
  /** By bank id. */
  readonly banks: Map<number, BankPeer> = new Map();
  readonly #options: MapDeliveryOptions;
  /** Removals that a bankd has missed, by map name. */
  readonly #missedByBanks = new Map<string, Assignment>();
  /** Removals that a client has missed, by its name. At most MAX_MAPS are kept. */
  readonly #missedByClients = new Map<string, Assignment>();
  /** Assignments that are being swapped for another. Their client is told only of the new one. */
  readonly #superseded = new WeakSet<Assignment>();
  /** The ids of the banks that are away and whose certificate is revoked. */
  readonly #revokedBanks = new Set<number>();
  /** By bank id, the leftovers of each bank that is away. Its clients may still use them. */
  readonly #leftoversOfAbsent = new Map<number, SlotMap[]>();
  #wasReset = false;

  constructor(options: MapDeliveryOptions) {
    this.#options = options;
  }

  /** Sends an assignment to its bankd, if that is connected. */
  deliver(assignment: Assignment): void {
    this.banks.get(assignment.bank.bankId)?.create(assignment);
  }

  /** Ends an assignment. `next` is the one that its client gets instead, which the caller delivers. */
  withdraw(assignment: Assignment, next: Assignment | undefined): void {
    assignment.state = "WITHDRAWN";
    const bank = this.banks.get(assignment.bank.bankId);
    if (!bank) return assignment.announced ? this.#removeLater(assignment) : undefined;
    // A new assignment for the same slot overwrites this one at the bankd, and the modem keeps its card.
    if (next && sameBankSlot(next.bank, assignment.bank)) return;
    if (next && this.banks.has(next.bank.bankId)) this.#superseded.add(assignment);
    bank.remove(assignment);
  }

  /** After the table was cleared, also clears the maps that only the peers know of. */
  reset(): void {
    this.#wasReset = true;
    // Osmocom's tests expect a client that connects after a reset to hear only of new maps.
    if (!this.#options.mapsPersist) this.#missedByClients.clear();
    for (const bank of this.banks.values()) bank.reset();
    for (const client of this.clients.values()) if (!client.wasTold) client.unmap();
  }

  addClient(client: ClientPeer): void {
    this.clients.set(client.name, client);
    const assignment = this.#assignmentOf(client.slot);
    const lost = this.#missedByClients.get(client.name);
    this.#missedByClients.delete(client.name);
    // If the same slot was mapped again meanwhile, the client keeps the map that it has.
    const hasSlotAgain = assignment && lost?.state === "WITHDRAWN" &&
      sameBankSlot(lost.bank, assignment.bank);
    if (assignment?.state === "ACTIVE") this.#tellClient(assignment);
    else if (assignment && this.#revokedBanks.has(assignment.bank.bankId)) client.unmap(assignment);
    else if (hasSlotAgain) assignment.announced = true;
    else if (lost || (!assignment && this.#options.isRestored)) client.unmap(lost);
  }

  removeClient(client: ClientPeer): void {
    this.clients.delete(client.name);
    if (client.missedRemoval) this.#unmapClient(client.missedRemoval);
  }

  addBank(bank: BankPeer): void {
    const { bankId } = bank.hello;
    this.banks.set(bankId, bank);
    this.#revokedBanks.delete(bankId);
    this.#leftoversOfAbsent.delete(bankId);
    const assignments = this.#options.table.assignmentsOf(bankId);
    if (this.#knowsAllMaps) bank.keepOnly(assignments);
    // A map that was removed and added again needs only its creation.
    for (const assignment of assignments) {
      if (this.#missedByBanks.delete(mapName(assignment))) assignment.announced = true;
    }
    for (const [name, assignment] of this.#missedByBanks) {
      if (assignment.bank.bankId === bankId && this.#missedByBanks.delete(name)) {
        bank.remove(assignment);
      }
    }
    // An assignment by ICCID waits until the bank has reported that its card is still there.
    for (const assignment of assignments) {
      if (assignment.iccid === undefined) this.deliver(assignment);
    }
  }

  removeBank(bank: BankPeer): void {
    this.banks.delete(bank.hello.bankId);
    this.#leftoversOfAbsent.set(bank.hello.bankId, [...bank.leftovers.values()]);
    for (const assignment of this.#options.table.assignmentsOf(bank.hello.bankId)) {
      assignment.state = "NEW";
    }
    for (const assignment of bank.removing) this.#removeLater(assignment);
  }

  /**
   * Takes the clients away from a bank that is away and whose certificate is revoked. Those of 1.1.0
   * have no list of revoked certificates, and would go on using it.
   */
  revokeBank(bankId: number): void {
    if (this.#revokedBanks.has(bankId)) return;
    this.#revokedBanks.add(bankId);
    for (const assignment of this.#options.table.assignmentsOf(bankId)) {
      this.#unmapClient(assignment);
    }
    for (const map of this.#leftoversOfAbsent.get(bankId) ?? []) {
      if (!this.#assignmentOf(map.client)) this.#unmapClient(endedAssignment(map));
    }
  }

  /** Takes the maps that a bankd held when it connected, once the maps by ICCID have their slots. */
  onHeld(bank: BankPeer, held: Body<"heldMappingsInd">["mappings"]): void {
    for (const map of held.filter((map) => !this.#isAssigned(map))) {
      if (this.#knowsAllMaps) {
        // `keepOnly` has ended it at the bankd. A client with another assignment is told of that one.
        log.notice(`${bank.name} has dropped ${mapName(map)}, which the server does not have`);
        if (!this.#assignmentOf(map.client)) this.#unmapClient(endedAssignment(map));
      } else if (map.leased) {
        log.notice(
          `Ending ${mapName(map)} at ${bank.name}: it is a lease that the server does not have`,
        );
        bank.remove({ ...endedAssignment(map), announced: !this.#assignmentOf(map.client) });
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
      if (map && !this.#isAssigned(map)) bank.remove(endedAssignment(map));
    }
  }

  onCreated(assignment: Assignment, result: Result): void {
    if (assignment.state !== "UNACKNOWLEDGED") return;
    if (result === "ok") {
      assignment.state = "ACTIVE";
      log.info(`${mapName(assignment)} is active`);
      this.#tellClient(assignment);
    } else {
      log.error(`The bankd refused ${mapName(assignment)} with ${result}; check its slots`);
      // After a swap, the client still has the assignment that this one was to replace.
      const client = this.clients.get(clientSlotName(assignment.client));
      if (client?.wasTold) client.unmap(assignment);
    }
  }

  onRemoved(assignment: Assignment): void {
    if (this.#superseded.has(assignment)) assignment.announced = false;
    this.#release(assignment);
  }

  /** Whether a map that the table lacks has been removed, rather than forgotten in a restart. */
  get #knowsAllMaps(): boolean {
    return this.#options.mapsPersist || this.#wasReset;
  }

  #assignmentOf(client: ClientSlot): Assignment | undefined {
    return this.#options.table.ofClient(client)?.assignment;
  }

  /** Whether the table gives this slot to this client. */
  #isAssigned({ bank, client }: SlotMap): boolean {
    const assignment = this.#assignmentOf(client);
    return assignment !== undefined && sameBankSlot(assignment.bank, bank);
  }

  /** For a bankd that is away: it is told when it returns, and the client now. */
  #removeLater(assignment: Assignment): void {
    this.#missedByBanks.set(mapName(assignment), assignment);
    this.#release(assignment);
  }

  /** Tells the client of a removal, once. */
  #release(assignment: Assignment): void {
    if (assignment.announced) this.#unmapClient(assignment);
    assignment.announced = false;
  }

  #tellClient(assignment: Assignment): void {
    const bankd = this.banks.get(assignment.bank.bankId)!.addressForClients(
      this.#options.bankdPort(),
    );
    this.clients.get(clientSlotName(assignment.client))?.map(assignment, bankd);
  }

  #unmapClient(assignment: Assignment): void {
    const name = clientSlotName(assignment.client);
    const peer = this.clients.get(name);
    if (peer) peer.unmap(assignment);
    else if (this.#missedByClients.size < MAX_MAPS) this.#missedByClients.set(name, assignment);
  }
}

/** A placeholder for removing a map that only the bankd holds. */
function endedAssignment({ bank, client }: SlotMap): Assignment {
  return { bank, client, state: "WITHDRAWN", announced: false };
}
