// Turns what happens into rows of the history.
//
// Each row has a source: the peer that it is about, or the maps of one client. A full history drops
// the rows of its largest source first, so a peer that flaps pushes out only its own.

import type { HistoryEvent, HistoryRow } from "../../api/types.ts";
import type { OpenProblem, ProblemChange } from "../../problems/problem_set.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { mapName } from "../../rspro/slot_map.ts";
import { bankSlotName, clientSlotName, parseClientSlotName } from "../../rspro/slots.ts";
import { printable } from "../../text/printable.ts";
import { type Clock, timeOfDay } from "../../time/clock.ts";
import type { SlotRecord } from "../cards/inventory.ts";
import type { HistoryQuery, Store } from "../database/store.ts";
import type { Entry } from "../maps/map_table.ts";
import { bankIdOf, bankPeerName, covers, parseBankSlotName, type Place, SERVER } from "../place.ts";
import type { SiteView } from "../site_view.ts";

/** The fields that say what a row is about. */
type Subject = Pick<HistoryRow, "client" | "bank" | "iccid">;

export class History {
  readonly #site: SiteView;
  readonly #store: Store;
  readonly #clock: Clock;
  /** The ICCID last seen in each slot that has a card. It outlives links and restarts, which move no card. */
  readonly #cards: Map<string, string | null>;

  constructor(site: SiteView, store: Store, clock: Clock) {
    this.#site = site;
    this.#store = store;
    this.#clock = clock;
    this.#cards = new Map(store.rows("cards").map(({ key, iccid }) => [key, iccid]));
  }

  /** The newest rows that match, oldest first. */
  list(query: HistoryQuery): HistoryRow[] {
    return this.#store.history(query);
  }

  /** `by` is the address that asked. */
  mapAdded(entry: Entry, by: string | undefined): void {
    const { map, lease } = entry;
    if (!lease) return this.#addOfMap(entry, "mapAdded", `Added the map ${mapName(map)}`, by);
    this.#addOfMap(entry, "leaseTaken", `${lease.owner} took the lease ${mapName(map)}`, by);
  }

  /** `how` says what ended a lease. */
  mapRemoved(entry: Entry, by: string | undefined, how = "was removed"): void {
    const { map, lease } = entry;
    if (!lease) return this.#addOfMap(entry, "mapRemoved", `Removed the map ${mapName(map)}`, by);
    this.#addOfMap(entry, "leaseEnded", `The lease ${mapName(map)} of ${lease.owner} ${how}`, by);
  }

  problem(change: ProblemChange, { where, code, text, causedBy }: OpenProblem): void {
    if (change === "changed") return;
    const subject = this.#subjectAt(where);
    this.#add(where.startsWith("B") ? bankPeerName(bankIdOf(where)) : where, {
      event: change === "came" ? "problemCame" : "problemWent",
      text: `Problem ${code} at ${where}${change === "came" ? `: ${text}` : " has gone"}`,
      where,
      code,
      ...subject,
      client: causedBy ?? subject.client,
    });
  }

  /** Takes a slot's new record before the maps follow it, so that a pulled card still has its client. */
  card({ bank, present, iccid, shownIccids }: SlotRecord): void {
    const key = bankSlotName(bank), old = this.#cards.get(key);
    const add = (event: HistoryEvent, iccid: string | null | undefined, what: string): void =>
      this.#add(bankPeerName(bank.bankId), {
        event,
        text: `${iccid ? `The card ${iccid}` : "A card"} ${what}`,
        ...this.#subjectOfSlot(bank),
        iccid: iccid ?? undefined,
      });
    const isUnchanged = present ? old !== undefined && (iccid ?? old) === old : old === undefined;
    if (present === undefined || isUnchanged) return;
    if (present && old === null) add("cardChanged", iccid, `is the one in ${key}`);
    else if (present && old && shownIccids.includes(old)) {
      add("cardChanged", old, `in ${key} now shows the ICCID ${iccid}`);
      add("cardChanged", iccid, `in ${key} showed the ICCID ${old} before`);
    } else {
      if (old !== undefined) add("cardRemoved", old, `was pulled from ${key}`);
      if (present) add("cardInserted", iccid, `was put into ${key}`);
    }
    if (present) this.#cards.set(key, iccid ?? null);
    else this.#cards.delete(key);
    this.#store.defer([{
      table: "cards",
      key,
      row: present ? { iccid: iccid ?? null } : undefined,
    }]);
  }

  pinAllowed(slot: BankSlot, client: ClientSlot, by: string | undefined): void {
    this.#add(SERVER, {
      event: "pinAllowed",
      text: `Allowed ${clientSlotName(client)} one last try of a PIN on the card in ${
        bankSlotName(slot)
      }`,
      ...this.#subjectOfSlot(slot),
      client: clientSlotName(client),
      by,
    });
  }

  forgotten(place: Place, text: string, by: string | undefined): void {
    this.#add(SERVER, { event: "forgotten", text, [place.kind]: place.name, by });
    if (place.kind !== "bank" || place.slotNr !== undefined) return;
    const keys = [...this.#cards.keys()].filter((key) => covers(place, key));
    for (const key of keys) this.#cards.delete(key);
    this.#store.defer(keys.map((key) => ({ table: "cards", key })));
  }

  #addOfMap(entry: Entry, event: HistoryEvent, text: string, by: string | undefined): void {
    const subject = this.#subjectOfMap(entry);
    this.#add(`maps of ${subject.client}`, {
      event,
      text,
      ...subject,
      by,
      owner: entry.lease?.owner,
    });
  }

  #add(source: string, row: Omit<HistoryRow, "time">): void {
    const time = new Date(timeOfDay(this.#clock)).toISOString();
    this.#store.append({ source, time, ...row, text: printable(row.text) });
  }

  #subjectAt(where: string): Subject {
    if (where === SERVER) return {};
    const client = parseClientSlotName(where), slot = parseBankSlotName(where);
    const entry = client && this.#site.table.ofClient(client);
    if (client) return entry ? this.#subjectOfMap(entry) : { client: where };
    if (slot) return this.#subjectOfSlot(slot);
    return where.startsWith("B") ? { bank: where } : { iccid: where };
  }

  #subjectOfMap({ map, assignment }: Entry): Subject {
    return {
      client: clientSlotName(map.client),
      bank: assignment && bankSlotName(assignment.bank),
      iccid: "iccid" in map ? map.iccid : this.#site.inventory.iccidAt(map.bank),
    };
  }

  #subjectOfSlot(slot: BankSlot): Subject {
    const entry = this.#site.table.ofSlot(slot);
    return {
      client: entry && clientSlotName(entry.map.client),
      bank: bankSlotName(slot),
      iccid: this.#site.inventory.iccidAt(slot),
    };
  }
}
