import { getLog } from "../../log/log.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import {
  bankSlotOfId,
  type CardMap,
  clientMapId,
  clientSlotOfId,
  type IccidMap,
  mapId,
  type SlotMap,
} from "../../rspro/slot_map.ts";
import type { Store, Write } from "../database/store.ts";
import { SaveError, type StateFile } from "../state/state_file.ts";
import type { Touched } from "../touched.ts";

const log = getLog("DSLOTMAP");

/**
 * A client's right to one bank slot, which is what bankds and clients are told. A map by slot has
 * one assignment for all its life. A map by ICCID gets a new one whenever its card turns up in a slot.
 */
export interface Assignment extends SlotMap {
  /** The bankd serves the client only while this card is in the slot. */
  iccid?: string;
  /** Its map is a lease. */
  leased?: boolean;
  state: "NEW" | "UNACKNOWLEDGED" | "ACTIVE" | "WITHDRAWN";
  /** Whether it was ever sent to a bankd, so that the peers must be told when it ends. */
  announced: boolean;
  /** Its bank is expected back soon, so a card with the same ICCID elsewhere does not take its place. */
  awaitsBank?: boolean;
}

/** What makes a map by ICCID a lease. */
export interface Lease {
  id: string;
  owner: string;
  /** In seconds. */
  ttl: number;
}

/** A map that the operator or a job wants, and the slot that it has now. */
export interface Entry {
  readonly map: CardMap;
  readonly lease?: Lease;
  assignment?: Assignment;
}

/**
 * The maps, found by client, bank slot or ICCID. A change is saved before it is made: a lease in the
 * database alone, so that no copy of the state file can make it permanent, and any other map in the
 * state file.
 */
export class MapTable {
  readonly #byClient = new Map<number, Entry>();
  readonly #bySlot = new Map<number, Entry>();
  readonly #byIccid = new Map<string, Entry>();
  readonly #byBank = new Map<number, Set<Entry>>();
  readonly #byLeaseId = new Map<string, Entry>();
  readonly #file: StateFile | undefined;
  readonly #store: Store;
  readonly #touched: Touched;

  constructor(file: StateFile | undefined, store: Store, touched: Touched) {
    this.#file = file;
    this.#store = store;
    this.#touched = touched;
    const stored = file?.maps ?? [];
    for (const map of stored) this.#insert({ map });
    for (const map of stored) {
      this.#restore(this.ofClient(map.client)!, "iccid" in map ? map.lastSeen : undefined);
    }
    this.#restoreLeases();
  }

  get size(): number {
    return this.#byClient.size;
  }

  all(): Entry[] {
    return [...this.#byClient.values()];
  }

  /** The maps that are leases. */
  leases(): Entry[] {
    return [...this.#byLeaseId.values()];
  }

  ofClient(slot: ClientSlot): Entry | undefined {
    return this.#byClient.get(clientMapId(slot));
  }

  ofSlot(slot: BankSlot): Entry | undefined {
    return this.#bySlot.get(mapId(slot));
  }

  ofIccid(iccid: string): Entry | undefined {
    return this.#byIccid.get(iccid);
  }

  ofLease(id: string): Entry | undefined {
    return this.#byLeaseId.get(id);
  }

  /** Whether any map has a slot of this bank. */
  usesBank(bankId: number): boolean {
    return (this.#byBank.get(bankId)?.size ?? 0) > 0;
  }

  assignmentsOf(bankId: number): Assignment[] {
    return [...this.#byBank.get(bankId) ?? []].map(({ assignment }) => assignment!);
  }

  /**
   * Removes and adds maps in one step, whose clients and cards must then be free. The maps by ICCID
   * get no assignment yet. Throws SaveError.
   */
  change(removed: Entry[], added: Entry[]): void {
    this.#saveMaps(removed.filter(({ lease }) => !lease), added.filter(({ lease }) => !lease));
    // A lease must end even if the database fails. If it comes back in a restart, it runs out again.
    const ended = removed.flatMap(({ lease }): Write[] =>
      lease ? [{ table: "leases", key: lease.id }] : []
    );
    if (ended.length > 0) {
      this.#store.defer(ended);
      this.#store.flush();
    }
    for (const entry of removed) this.#delete(entry);
    for (const entry of added) this.#insert(entry);
  }

  /** Adds a lease of the card in `slot`, and commits `alongside` with it. Throws SaveError. */
  addLease(entry: Entry, slot: BankSlot, alongside: Write[]): void {
    this.#store.commit([leaseWrite(entry, slot), ...alongside]);
    this.#insert(entry);
    this.#assign(entry, slot);
  }

  /** Gives a map by ICCID an assignment for a free slot, or leaves it without one. */
  move(entry: Entry, slot: BankSlot | undefined): void {
    this.#assign(entry, slot);
    if (entry.lease) return this.#store.defer([leaseWrite(entry, slot)]);
    try {
      this.#file?.noteLastSeen(entry.map.client, slot);
    } catch (error) {
      if (!(error instanceof SaveError)) throw error;
      // The map itself is safe on disk, so a full disk need not keep a modem from its card.
      log.error(error.message);
    }
  }

  /** A change to one client writes one row of the state file. Any other replaces the file. */
  #saveMaps(removed: Entry[], added: Entry[]): void {
    const clients = new Set([...removed, ...added].map(({ map }) => clientMapId(map.client)));
    if (!this.#file || clients.size === 0) return;
    if (clients.size > 1) {
      const kept = this.all().filter(({ map, lease }) =>
        !lease && !clients.has(clientMapId(map.client))
      );
      this.#file.replaceAll([...kept, ...added].map(({ map }) => withoutLastSeen(map)));
    } else if (added.length > 0) this.#file.put(added[0].map);
    else this.#file.remove(removed[0].map.client);
  }

  /** The state file goes first: a lease that collides with one of its maps is over. */
  #restoreLeases(): void {
    for (const { key: id, iccid, owner, ttl, ...slots } of this.#store.rows("leases")) {
      const client = clientSlotOfId(slots.client);
      const lastSeen = slots.lastSeen === null ? undefined : bankSlotOfId(slots.lastSeen);
      if (this.ofClient(client) || this.ofIccid(iccid) || (lastSeen && this.ofSlot(lastSeen))) {
        log.notice(`The lease of ${iccid} has ended, as another map has its card or its client`);
        this.#store.defer([{ table: "leases", key: id }]);
      } else {
        const entry = { map: { iccid, client }, lease: { id, owner, ttl } };
        this.#insert(entry);
        this.#restore(entry, lastSeen);
      }
    }
  }

  #restore(entry: Entry, lastSeen: BankSlot | undefined): void {
    if (lastSeen && !this.ofSlot(lastSeen)) this.#assign(entry, lastSeen);
    // Its peers may have gone on using it while the server was down.
    if (entry.assignment) Object.assign(entry.assignment, { announced: true, awaitsBank: true });
  }

  #insert(entry: Entry): void {
    const { map, lease } = entry;
    this.#byClient.set(clientMapId(map.client), entry);
    if (lease) this.#byLeaseId.set(lease.id, entry);
    if ("iccid" in map) this.#byIccid.set(map.iccid, entry);
    this.#assign(entry, "bank" in map ? map.bank : undefined);
  }

  #assign(entry: Entry, bank: BankSlot | undefined): void {
    const { map, lease } = entry;
    this.#unindexSlot(entry);
    const iccid = "iccid" in map ? map.iccid : undefined;
    entry.assignment = bank &&
      { bank, client: map.client, iccid, leased: lease && true, state: "NEW", announced: false };
    if (!bank) return;
    this.#bySlot.set(mapId(bank), entry);
    this.#byBank.set(bank.bankId, (this.#byBank.get(bank.bankId) ?? new Set()).add(entry));
    this.#touch(entry);
  }

  /** The entry keeps its assignment, so that the caller can tell the peers of its end. */
  #delete(entry: Entry): void {
    const { map, lease } = entry;
    this.#byClient.delete(clientMapId(map.client));
    if (lease) this.#byLeaseId.delete(lease.id);
    if ("iccid" in map) this.#byIccid.delete(map.iccid);
    this.#unindexSlot(entry);
  }

  #unindexSlot(entry: Entry): void {
    this.#touch(entry);
    if (!entry.assignment) return;
    this.#bySlot.delete(mapId(entry.assignment.bank));
    this.#byBank.get(entry.assignment.bank.bankId)?.delete(entry);
  }

  #touch({ map, assignment }: Entry): void {
    this.#touched.client(map.client);
    if ("iccid" in map) this.#touched.iccids.add(map.iccid);
    if (!assignment) return;
    this.#touched.slot(assignment.bank);
    this.#touched.bankIds.add(assignment.bank.bankId);
  }
}

/** A map that was read from the state file has the `lastSeen` of then, and the file has a newer one. */
function withoutLastSeen(map: CardMap): CardMap {
  return "iccid" in map ? { iccid: map.iccid, client: map.client } : map;
}

function leaseWrite({ map, lease }: Entry, slot: BankSlot | undefined): Write {
  const { id, owner, ttl } = lease!, { iccid, client } = map as IccidMap;
  const row = {
    iccid,
    client: clientMapId(client),
    owner,
    ttl,
    lastSeen: slot ? mapId(slot) : null,
  };
  return { table: "leases", key: id, row };
}
