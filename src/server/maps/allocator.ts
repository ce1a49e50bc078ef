// Decides which client gets which bank slot.
//
// A map by slot always has its slot. A map by ICCID has the slot of its card, if exactly one card
// has that ICCID and no other map holds the slot. A modem that works is never cut off: while a
// client has the card that it got under its map's ICCID, the map keeps that slot, whatever the card
// shows now and whichever twin turns up. While the bank that last had the card is away, the map
// keeps the slot too, since its client may still be using the card there.

import { getLog } from "../../log/log.ts";
import type { BankSlot } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import type { MapRow, WaitReason } from "../../api/types.ts";
import { type CardMap, clientMapId, type IccidMap, mapName } from "../../rspro/slot_map.ts";
import { printable } from "../../text/printable.ts";
import type { Inventory } from "../cards/inventory.ts";
import type { Write } from "../database/store.ts";
import { Refusal } from "../refusal.ts";
import { MAX_MAPS } from "../state/format.ts";
import type { MapDelivery } from "./map_delivery.ts";
import type { Assignment, Entry, MapTable } from "./map_table.ts";

/** The log names at most this many slots whose cards share an ICCID, as test cards often do. */
const MAX_SLOTS_LOGGED = 8;
const log = getLog("DSLOTMAP");

/** A map that cannot be added beside those that exist. */
export class MapRefused extends Refusal {
  override name = "MapRefused";

  constructor(message: string) {
    super("conflict", message);
  }
}

/** A change of maps that has been checked. A map that stands already is in neither list. */
export interface Plan {
  removed: Entry[];
  added: Entry[];
}

export class Allocator {
  readonly #table: MapTable;
  readonly #inventory: Inventory;
  readonly #delivery: MapDelivery;
  /** By ICCID, how many cards had it when that was last logged. */
  readonly #loggedDuplicates = new Map<string, number>();

  constructor(table: MapTable, inventory: Inventory, delivery: MapDelivery) {
    this.#table = table;
    this.#inventory = inventory;
    this.#delivery = delivery;
  }

  /** Checks that `maps` can be added once `toRemove` are gone. Throws MapRefused. */
  plan(toRemove: Entry[], maps: CardMap[]): Plan {
    const removed = new Set(toRemove);
    const claims = new Map<string, CardMap>();
    const added: Entry[] = [];
    for (const map of maps) {
      const client = clientSlotName(map.client), card = cardName(map);
      const rival = claims.get(client) ?? claims.get(card);
      if (rival && mapName(rival) === mapName(map)) continue;
      if (rival) throw new MapRefused(`The maps ${mapName(rival)} and ${mapName(map)} collide`);
      claims.set(client, map).set(card, map);
      const old = this.#table.ofClient(map.client);
      if (old && !old.lease && mapName(old.map) === mapName(map)) removed.delete(old);
      else added.push({ map });
    }
    for (const { map } of added) this.checkFree(map, removed);
    if (added.length > removed.size) this.checkRoom(added.length - removed.size);
    return { removed: [...removed], added };
  }

  /** Throws MapRefused if a map other than those in `removed` has this map's card or client. */
  checkFree(map: CardMap, removed: ReadonlySet<Entry> = new Set()): void {
    const holder = this.#holderOfCard(map), old = this.#table.ofClient(map.client);
    if (holder && !removed.has(holder)) throw taken(cardName(map), holder);
    if (old && !removed.has(old)) throw taken(clientSlotName(map.client), old);
  }

  /** Throws MapRefused unless this many more maps fit. */
  checkRoom(count: number): void {
    if (this.#table.size + count <= MAX_MAPS) return;
    throw new MapRefused(`The limit of ${MAX_MAPS} maps is reached`);
  }

  /** Saves a change and tells the peers. Throws SaveError. */
  apply({ removed, added }: Plan): void {
    this.#table.change(removed, added);
    const successors = new Map(added.map((entry) => [clientMapId(entry.map.client), entry]));
    for (const entry of added) {
      const slot = "iccid" in entry.map && this.#slotFor(entry.map);
      if (slot && !this.#table.ofSlot(slot)) this.#table.move(entry, slot);
    }
    // All removals go out first, as one map's old slot may be another's new one.
    const replaced = new Set<Entry | undefined>();
    for (const { map, assignment } of removed) {
      const next = successors.get(clientMapId(map.client));
      replaced.add(next);
      log.info(
        next ? `Replaced ${mapName(map)} by ${mapName(next.map)}` : `Removed ${mapName(map)}`,
      );
      if (assignment) this.#delivery.withdraw(assignment, next?.assignment);
    }
    for (const entry of added) {
      if (!replaced.has(entry)) log.info(`Added ${mapName(entry.map)}`);
      this.#deliverNew(entry);
    }
    for (const { assignment } of removed) this.#offer(assignment);
  }

  /** Adds a lease of the free card in `slot`, and commits `alongside` with it. Throws SaveError. */
  lend(entry: Entry, slot: BankSlot, alongside: Write[]): void {
    this.#table.addLease(entry, slot, alongside);
    log.info(`Added ${mapName(entry.map)} as a lease`);
    this.#deliverNew(entry);
  }

  /** Moves the maps of these ICCIDs to where the inventory now has their cards. */
  follow(iccids: string[]): void {
    for (const iccid of new Set(iccids)) {
      this.#logDuplicate(iccid);
      const entry = this.#table.ofIccid(iccid);
      if (entry) this.#place(entry, entry.map as IccidMap);
    }
  }

  /** Call this before the inventory forgets a bank, whose cards' twins would then seem unique. */
  awaitBank(bankId: number): void {
    for (const assignment of this.#table.assignmentsOf(bankId)) {
      assignment.awaitsBank ||= this.#inventory.isDuplicate(assignment.iccid ?? "");
    }
  }

  /** Calls `follow` for the maps of a bank that has reported every slot, or has stayed away. */
  followBank(bankId: number): void {
    const assignments = this.#table.assignmentsOf(bankId);
    for (const assignment of assignments) assignment.awaitsBank = false;
    this.follow(assignments.flatMap(({ iccid }) => iccid ?? []));
  }

  /** Undefined unless the map is WAITING. */
  waitReason({ map, assignment }: Entry): WaitReason | undefined {
    if (!("iccid" in map)) return undefined;
    if (assignment) return assignment.state === "NEW" ? "bankAway" : undefined;
    return this.#whyNoSlot(map.iccid);
  }

  describe(entry: Entry): MapRow {
    const { map, assignment, lease } = entry, reason = this.waitReason(entry);
    const row = { client: map.client, iccid: "iccid" in map ? map.iccid : null };
    const leased = lease && { lease: { ...lease } };
    if (reason) return { bank: null, ...row, state: "WAITING", reason, ...leased };
    // The cast holds because a map in the table never has a WITHDRAWN assignment.
    return {
      bank: assignment!.bank,
      ...row,
      state: assignment!.state as MapRow["state"],
      ...leased,
    };
  }

  /** The map that has the slot or the card which `map` asks for. */
  #holderOfCard(map: CardMap): Entry | undefined {
    if ("bank" in map) return this.#table.ofSlot(map.bank);
    const slot = this.#onlySlotOf(map.iccid), holder = slot && this.#table.ofSlot(slot);
    // A map for another profile of the same card is no obstacle: the new map waits for its turn.
    return this.#table.ofIccid(map.iccid) ?? (holder && "bank" in holder.map ? holder : undefined);
  }

  #onlySlotOf(iccid: string): BankSlot | undefined {
    return this.#inventory.isDuplicate(iccid) ? undefined : this.#inventory.slotsOf(iccid)[0];
  }

  /** Whether the client of a map by ICCID has the card that this assignment gave it. */
  #isServed({ map, assignment }: Entry): boolean {
    if (!assignment || !("iccid" in map)) return false;
    return this.#inventory.isServedAs(assignment.bank, map.client, map.iccid);
  }

  /** The slot that a map by ICCID may have. A map by ICCID that is not served may still hold it. */
  #slotFor({ iccid, client }: IccidMap): BankSlot | undefined {
    const used = this.#inventory.usedBy(client)
      .find(({ bank }) => this.#inventory.isServedAs(bank, client, iccid));
    const isOpen = (slot: BankSlot | undefined): boolean => {
      const holder = slot && this.#table.ofSlot(slot);
      return slot !== undefined && !(holder && ("bank" in holder.map || this.#isServed(holder)));
    };
    return [used?.bank, this.#onlySlotOf(iccid)].find(isOpen);
  }

  #whyNoSlot(iccid: string): WaitReason {
    if (this.#inventory.isDuplicate(iccid)) return "duplicate";
    return this.#onlySlotOf(iccid) ? "slotTaken" : "absent";
  }

  /** Gives a map by ICCID the slot of its card, or makes it wait. */
  #place(entry: Entry, map: IccidMap): void {
    const { assignment } = entry;
    const isBankKnown = assignment && this.#inventory.knowsBank(assignment.bank.bankId);
    if (assignment?.awaitsBank && !isBankKnown) return;
    const slot = isBankKnown && this.#isServed(entry) ? assignment.bank : this.#slotFor(map);
    if (slot && assignment && sameBankSlot(slot, assignment.bank)) {
      if (assignment.state === "NEW") this.#delivery.deliver(assignment);
    } else if (slot) {
      // After a swap, the map of the slot's former card may still hold it.
      const former = this.#table.ofSlot(slot);
      if (former) this.#move(former, undefined);
      this.#move(entry, slot);
    } else if (assignment) {
      const mayBeInUse = !isBankKnown && this.#whyNoSlot(map.iccid) === "absent";
      if (!mayBeInUse) this.#move(entry, undefined);
    }
  }

  #move(entry: Entry, slot: BankSlot | undefined): void {
    const { map, assignment: old } = entry;
    this.#table.move(entry, slot);
    log.info(`${mapName(map)} ${slot ? `has its card in ${bankSlotName(slot)}` : "is waiting"}`);
    if (old) this.#delivery.withdraw(old, entry.assignment);
    if (entry.assignment) this.#delivery.deliver(entry.assignment);
  }

  #deliverNew({ map, assignment }: Entry): void {
    this.#delivery.removeLeftovers(map.client);
    if (assignment) this.#delivery.deliver(assignment);
  }

  /** Lets a map by ICCID have its card, if that is in the slot of an assignment which has ended. */
  #offer(ended: Assignment | undefined): void {
    const iccid = ended && this.#inventory.iccidAt(ended.bank);
    if (iccid) this.follow([iccid]);
  }

  #logDuplicate(iccid: string): void {
    const count = this.#inventory.countOf(iccid);
    if (count < 2) return void this.#loggedDuplicates.delete(iccid);
    if (count === this.#loggedDuplicates.get(iccid)) return;
    this.#loggedDuplicates.set(iccid, count);
    const names = this.#inventory.slotsOf(iccid, MAX_SLOTS_LOGGED).map(bankSlotName).join(", ");
    log.error(`${count} cards have the ICCID ${iccid} (${names}); no map by ICCID gets one`);
  }
}

/** Names a map in a sentence, and its owner if it is a lease. */
export function holderName({ map, lease }: Entry): string {
  return lease
    ? `the lease ${mapName(map)} of ${printable(lease.owner)}`
    : `the map ${mapName(map)}`;
}

function cardName(map: CardMap): string {
  return "bank" in map ? bankSlotName(map.bank) : `The card ${map.iccid}`;
}

function taken(what: string, holder: Entry): MapRefused {
  return new MapRefused(`${what} is taken by ${holderName(holder)}`);
}
