import { getLog } from "../log/log.ts";
import type { Body, ClientSlot, Result } from "../rspro/messages.ts";
import { sameClientSlot } from "../rspro/slots.ts";
import { mapName } from "../rspro/slot_map.ts";
import type { SlotScheduler } from "./slot_scheduler.ts";

type Mapping = Body<"createMappingReq">;

const log = getLog("DMAIN");

/** Applies the server's maps to the slots of a bank. A client has one slot at most. */
export class BankMaps {
  readonly #bankId: number;
  readonly #slots: SlotScheduler[];

  constructor(bankId: number, slots: SlotScheduler[]) {
    this.#bankId = bankId;
    this.#slots = slots;
  }

  slotOf(client: ClientSlot): SlotScheduler | undefined {
    return this.#slots.find((slot) => slot.client && sameClientSlot(slot.client, client));
  }

  /** A repeated map disturbs nothing. A new one replaces those of its client and of its slot. */
  create(map: Mapping): Result {
    const refusal = this.#refusalOf(map);
    if (refusal) return refusal;
    const slot = this.#slots[map.bank.slotNr];
    const previous = this.slotOf(map.client);
    if (previous !== slot) {
      for (const rival of [previous, slot]) rival?.unmap("a new map replaces its own");
    }
    slot.map(map.client, map.iccid);
    slot.isLeased = map.leased === true;
    return "ok";
  }

  remove(map: Mapping): Result {
    const refusal = this.#refusalOf(map);
    if (refusal) return refusal;
    const slot = this.#slots[map.bank.slotNr];
    if (this.slotOf(map.client) !== slot) return "unknownSlotmap";
    slot.unmap("the map was removed");
    return "ok";
  }

  removeAll(): void {
    for (const slot of this.#slots) slot.unmap("the server reset all maps");
  }

  /** Drops the maps that are leases. A server that knows none would never end them. */
  removeLeases(): void {
    for (const slot of this.#slots) if (slot.isLeased) slot.unmap("the server knows no leases");
  }

  /** Drops every map that is not among `maps`, and creates none. */
  keepOnly(maps: Mapping[]): void {
    const ours = maps.filter(({ bank }) => bank.bankId === this.#bankId);
    const bySlot = new Map(ours.map((map) => [map.bank.slotNr, map]));
    for (const slot of this.#slots) {
      if (!slot.client) continue;
      const kept = bySlot.get(slot.bank.slotNr);
      if (kept && sameClientSlot(kept.client, slot.client)) slot.map(kept.client, kept.iccid);
      else slot.unmap("the server no longer has this map");
    }
  }

  /** Why a map is refused, if its slot is not one of ours. */
  #refusalOf(map: Mapping): Result | undefined {
    const bankId = this.#bankId, slotCount = this.#slots.length;
    if (map.bank.bankId === bankId && map.bank.slotNr < slotCount) return undefined;
    log.error(`Refusing ${mapName(map)}: this is bank ${bankId}, with slots 0-${slotCount - 1}`);
    return map.bank.bankId === bankId ? "illegalSlotId" : "illegalBankId";
  }
}
