import { getLog } from "../../log/log.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { type CardMap, clientMapId, mapId, type SlotMap } from "../../rspro/slot_map.ts";
import { SaveError, type StateFile } from "../state_file.ts";

const log = getLog("DSLOTMAP");

/**
 * A client's right to one bank slot, which is what bankds and clients are told. A map by slot has
 * one assignment for all its life. A map by ICCID gets a new one whenever its card turns up in a slot.
 */
export interface Assignment extends SlotMap {
  /** The bankd serves the client only while this card is in the slot. */
  iccid?: string;
  state: "NEW" | "UNACKNOWLEDGED" | "ACTIVE" | "WITHDRAWN";
  /** Whether it was ever sent to a bankd, so that the peers must be told when it ends. */
  announced: boolean;
}

/** A map that the operator wants, and the slot that it has now. */
export interface Entry {
  readonly map: CardMap;
  assignment?: Assignment;
}

/** The maps, found by client, bank slot or ICCID. A change is saved before it is made. */
export class MapTable {
  readonly #byClient = new Map<number, Entry>();
  readonly #bySlot = new Map<number, Entry>();
  readonly #byIccid = new Map<string, Entry>();
  readonly #file: StateFile | undefined;

  constructor(file?: StateFile) {
    this.#file = file;
    const stored = file?.maps ?? [];
    for (const map of stored) this.#insert(map);
    for (const map of stored) {
      const entry = this.ofClient(map.client)!;
      const lastSeen = "iccid" in map ? map.lastSeen : undefined;
      if (lastSeen && !this.ofSlot(lastSeen)) this.#assign(entry, lastSeen);
      // Its peers may have gone on using it while the server was down.
      if (entry.assignment) entry.assignment.announced = true;
    }
  }

  get size(): number {
    return this.#byClient.size;
  }

  all(): Entry[] {
    return [...this.#byClient.values()];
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

  assignmentsOf(bankId: number): Assignment[] {
    return this.all().flatMap(({ assignment }) =>
      assignment?.bank.bankId === bankId ? [assignment] : []
    );
  }

  /** Adds a map, in place of any that its client has. Its card must be free. Throws SaveError. */
  put(map: CardMap): Entry {
    this.#file?.put(map);
    const old = this.ofClient(map.client);
    if (old) this.#delete(old);
    return this.#insert(map);
  }

  /** Throws SaveError. */
  remove(entry: Entry): void {
    this.#file?.remove(entry.map.client);
    this.#delete(entry);
  }

  /** Removes all maps and returns them. Throws SaveError. */
  clear(): Entry[] {
    const entries = this.all();
    this.#file?.clear();
    for (const entry of entries) this.#delete(entry);
    return entries;
  }

  /** Gives a map by ICCID an assignment for a free slot, or leaves it without one. */
  move(entry: Entry, slot: BankSlot | undefined): void {
    this.#assign(entry, slot);
    try {
      this.#file?.noteLastSeen(entry.map.client, slot);
    } catch (error) {
      if (!(error instanceof SaveError)) throw error;
      // The map itself is safe on disk, so a full disk need not keep a modem from its card.
      log.error(error.message);
    }
  }

  #insert(map: CardMap): Entry {
    const entry: Entry = { map };
    this.#byClient.set(clientMapId(map.client), entry);
    if ("iccid" in map) this.#byIccid.set(map.iccid, entry);
    else this.#assign(entry, map.bank);
    return entry;
  }

  #assign(entry: Entry, bank: BankSlot | undefined): void {
    const { map, assignment: old } = entry;
    if (old) this.#bySlot.delete(mapId(old.bank));
    const iccid = "iccid" in map ? map.iccid : undefined;
    entry.assignment = bank && { bank, client: map.client, iccid, state: "NEW", announced: false };
    if (bank) this.#bySlot.set(mapId(bank), entry);
  }

  #delete({ map, assignment }: Entry): void {
    this.#byClient.delete(clientMapId(map.client));
    if ("iccid" in map) this.#byIccid.delete(map.iccid);
    if (assignment) this.#bySlot.delete(mapId(assignment.bank));
  }
}
