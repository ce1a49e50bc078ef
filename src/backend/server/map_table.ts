import type { ClientSlot } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { mapId, mapName, type SlotMap } from "../slot_map.ts";
import type { StateFile } from "./state_file.ts";
import { MAX_MAPS } from "./state_format.ts";

/** How far a map has got with its bankd; the names are those of the REST API. */
export type MapState = "NEW" | "UNACKNOWLEDGED" | "ACTIVE" | "DELETE_REQ" | "DELETING";

/** A map as the server tracks it. */
export interface Entry extends SlotMap {
  state: MapState;
  /** Whether a bankd, and so perhaps the client, may know of it. */
  announced: boolean;
}

/** A map that cannot be added beside those that exist. */
export class MapRefused extends Error {
  override name = "MapRefused";
}

/** The maps that the operator wants, found by either slot. A change is saved before it is made. */
export class MapTable {
  readonly #byId = new Map<number, Entry>();
  readonly #byClient = new Map<string, Entry>();
  readonly #file: StateFile | undefined;

  constructor(file?: StateFile) {
    this.#file = file;
    for (const map of file?.maps ?? []) this.#insert(map, true);
  }

  all(): Entry[] {
    return [...this.#byId.values()];
  }

  withId(id: number): Entry | undefined {
    return this.#byId.get(id);
  }

  ofClient(slot: ClientSlot): Entry | undefined {
    return this.#byClient.get(clientSlotName(slot));
  }

  ofBank(bankId: number): Entry[] {
    return this.all().filter(({ bank }) => bank.bankId === bankId);
  }

  /** Throws MapRefused or SaveError. */
  add(map: SlotMap): Entry {
    const sameBank = this.withId(mapId(map.bank));
    const rival = sameBank ?? this.ofClient(map.client);
    if (rival) {
      const slot = sameBank ? bankSlotName(map.bank) : clientSlotName(map.client);
      throw new MapRefused(`${slot} is taken by the map ${mapName(rival)}`);
    }
    if (this.#byId.size >= MAX_MAPS) {
      throw new MapRefused(`The limit of ${MAX_MAPS} maps is reached`);
    }
    this.#file?.add(map);
    return this.#insert(map, false);
  }

  /** Throws SaveError. */
  remove(entry: Entry): void {
    this.#file?.remove(entry);
    this.#byId.delete(mapId(entry.bank));
    this.#byClient.delete(clientSlotName(entry.client));
  }

  /** Removes all maps and returns them. Throws SaveError. */
  clear(): Entry[] {
    const entries = this.all();
    this.#file?.clear();
    this.#byId.clear();
    this.#byClient.clear();
    return entries;
  }

  #insert({ bank, client }: SlotMap, announced: boolean): Entry {
    const entry: Entry = { bank, client, state: "NEW", announced };
    this.#byId.set(mapId(bank), entry);
    this.#byClient.set(clientSlotName(client), entry);
    return entry;
  }
}
