// Decides which client gets which bank slot.
//
// A map by slot always has its slot. A map by ICCID has the slot of its card, if exactly one card
// has that ICCID and no map by slot holds the slot. While the bank that last had the card is away,
// the map keeps that slot, since its client may still be using the card there.

import { getLog } from "../../log/log.ts";
import type { BankSlot } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import type { MapRow, WaitReason } from "../../api/types.ts";
import { type CardMap, mapName } from "../../rspro/slot_map.ts";
import type { MapDelivery } from "./map_delivery.ts";
import type { Inventory } from "../cards/inventory.ts";
import type { Assignment, Entry, MapTable } from "./map_table.ts";
import { MAX_MAPS } from "../state_format.ts";

/** The log names at most this many slots whose cards share an ICCID, as test cards often do. */
const MAX_SLOTS_LOGGED = 8;
const log = getLog("DSLOTMAP");

/** A map that cannot be added beside those that exist. */
export class MapRefused extends Error {
  override name = "MapRefused";
}

export class Allocator {
  readonly #table: MapTable;
  readonly #inventory: Inventory;
  readonly #delivery: MapDelivery;

  constructor(table: MapTable, inventory: Inventory, delivery: MapDelivery) {
    this.#table = table;
    this.#inventory = inventory;
    this.#delivery = delivery;
  }

  /** With `replace`, the client's present map gives way. Throws MapRefused or SaveError. */
  add(map: CardMap, replace: boolean): Entry {
    const old = this.#table.ofClient(map.client);
    const holder = this.#holderOfCard(map);
    if (holder && !(replace && holder === old)) {
      throw taken("bank" in map ? bankSlotName(map.bank) : `The card ${map.iccid}`, holder);
    }
    if (old && !replace) throw taken(clientSlotName(map.client), old);
    if (old && mapName(old.map) === mapName(map)) return old;
    if (!old && this.#table.size >= MAX_MAPS) {
      throw new MapRefused(`The limit of ${MAX_MAPS} maps is reached`);
    }
    const entry = this.#table.put(map);
    log.info(old ? `Replaced ${mapName(old.map)} by ${mapName(map)}` : `Added ${mapName(map)}`);
    const slot = "iccid" in map && this.#slotFor(map.iccid);
    if (slot) this.#table.move(entry, slot);
    this.#delivery.removeLeftovers(map.client);
    this.#delivery.replace(old?.assignment, entry.assignment);
    this.#offer(old?.assignment);
    return entry;
  }

  /** Throws SaveError. */
  remove(entry: Entry): void {
    this.#table.remove(entry);
    this.#withdraw(entry);
  }

  /** Removes all maps and returns them. Throws SaveError. */
  clear(): Entry[] {
    const entries = this.#table.clear();
    for (const entry of entries) this.#withdraw(entry);
    return entries;
  }

  /** Moves the maps of these ICCIDs to where the inventory now has their cards. */
  follow(iccids: string[]): void {
    for (const iccid of new Set(iccids)) {
      if (this.#inventory.isDuplicate(iccid)) this.#reportDuplicate(iccid);
      const entry = this.#table.ofIccid(iccid);
      if (entry) this.#place(entry, iccid);
    }
  }

  /** Calls `follow` for a whole bank: one that has reported every slot, or that reports none. */
  followBank(bankId: number): void {
    const expected = this.#table.assignmentsOf(bankId).flatMap(({ iccid }) => iccid ?? []);
    this.follow([...this.#inventory.complete(bankId), ...expected]);
  }

  describe({ map, assignment }: Entry): MapRow {
    const { client } = map;
    const iccid = "iccid" in map ? map.iccid : null;
    if (iccid !== null && (!assignment || assignment.state === "NEW")) {
      const reason = assignment ? "bankAway" : this.#whyNoSlot(iccid);
      return { bank: null, client, iccid, state: "WAITING", reason };
    }
    // The cast holds because a map in the table never has a WITHDRAWN assignment.
    return { bank: assignment!.bank, client, iccid, state: assignment!.state as MapRow["state"] };
  }

  /** The map that has the slot or the card which `map` asks for. */
  #holderOfCard(map: CardMap): Entry | undefined {
    if ("bank" in map) return this.#table.ofSlot(map.bank);
    const slot = this.#onlySlotOf(map.iccid);
    return this.#table.ofIccid(map.iccid) ?? (slot && this.#table.ofSlot(slot));
  }

  #onlySlotOf(iccid: string): BankSlot | undefined {
    return this.#inventory.isDuplicate(iccid) ? undefined : this.#inventory.slotsOf(iccid)[0];
  }

  /** The slot that a map of this ICCID may have. */
  #slotFor(iccid: string): BankSlot | undefined {
    const slot = this.#onlySlotOf(iccid);
    const holder = slot && this.#table.ofSlot(slot);
    return holder && "bank" in holder.map ? undefined : slot;
  }

  #whyNoSlot(iccid: string): WaitReason {
    if (this.#inventory.isDuplicate(iccid)) return "duplicate";
    return this.#onlySlotOf(iccid) ? "slotTaken" : "absent";
  }

  /** Gives a map by ICCID the slot of its card, or makes it wait. */
  #place(entry: Entry, iccid: string): void {
    const { assignment } = entry;
    const slot = this.#slotFor(iccid);
    if (slot && assignment && sameBankSlot(slot, assignment.bank)) {
      if (assignment.state === "NEW") this.#delivery.deliver(assignment);
    } else if (slot) {
      // After a swap while the bank was away, the map of the slot's former card still holds it.
      const former = this.#table.ofSlot(slot);
      if (former) this.#move(former, undefined);
      this.#move(entry, slot);
    } else if (assignment) {
      const mayBeInUse = !this.#inventory.knowsBank(assignment.bank.bankId) &&
        this.#whyNoSlot(iccid) === "absent";
      if (!mayBeInUse) this.#move(entry, undefined);
    }
  }

  #move(entry: Entry, slot: BankSlot | undefined): void {
    const { map, assignment: old } = entry;
    this.#table.move(entry, slot);
    log.info(`${mapName(map)} ${slot ? `has its card in ${bankSlotName(slot)}` : "is waiting"}`);
    this.#delivery.replace(old, entry.assignment);
  }

  #withdraw({ map, assignment }: Entry): void {
    log.info(`Removed ${mapName(map)}`);
    this.#delivery.replace(assignment, undefined);
    this.#offer(assignment);
  }

  /** Lets a map by ICCID have its card, if that is in the slot of an assignment which has ended. */
  #offer(ended: Assignment | undefined): void {
    const iccid = ended && this.#inventory.iccidAt(ended.bank);
    const entry = iccid && this.#table.ofIccid(iccid);
    if (entry) this.#place(entry, iccid);
  }

  #reportDuplicate(iccid: string): void {
    const slots = this.#inventory.slotsOf(iccid);
    const names = slots.slice(0, MAX_SLOTS_LOGGED).map(bankSlotName).join(", ");
    log.error(`${slots.length} cards have the ICCID ${iccid} (${names}); no map by ICCID gets one`);
  }
}

function taken(what: string, holder: Entry): MapRefused {
  return new MapRefused(`${what} is taken by the map ${mapName(holder.map)}`);
}
