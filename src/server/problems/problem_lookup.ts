// Which problems concern a place: its own, those of what it depends on, and those that it caused.

import type { OpenProblem } from "../../problems/problem_set.ts";
import type { BankSlot } from "../../rspro/messages.ts";
import type { IccidMap } from "../../rspro/slot_map.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import type { Entry } from "../maps/map_table.ts";
import { bankPeerName, covers, type Place } from "../place.ts";
import type { SiteView } from "../site_view.ts";

/** The problems that concern a place, or all, oldest first. */
export function problemsOf(site: SiteView, place?: Place): OpenProblem[] {
  const related = new Set(place && relatedPlaces(site, place));
  return site.problems.list()
    .filter(({ where, causedBy }) =>
      !place || covers(place, where) || related.has(where) || covers(place, causedBy)
    )
    .sort((a, b) => a.raisedAt - b.raisedAt);
}

/** The problems of a map's client, card and bank. */
export function problemsOfMap(site: SiteView, entry: Entry): OpenProblem[] {
  return [...new Set(placesOfMap(site, entry))].flatMap((where) => site.problems.list(where));
}

function relatedPlaces(site: SiteView, place: Place): string[] {
  const { table, inventory } = site;
  switch (place.kind) {
    case "client":
      return table.all()
        .filter(({ map: { client } }) =>
          client.clientId === place.id && client.slotNr === (place.slotNr ?? client.slotNr)
        )
        .flatMap((entry) => placesOfMap(site, entry));
    case "bank":
      return [bankPeerName(place.id)];
    case "iccid": {
      const slots = inventory.slotsOf(place.name);
      const entries = [table.ofIccid(place.name), ...slots.map((slot) => table.ofSlot(slot))];
      return [
        ...slots.flatMap(placesOfSlot),
        ...entries.flatMap((entry) => entry ? placesOfMap(site, entry) : []),
      ];
    }
    case "server":
      return [];
  }
}

function placesOfMap({ inventory }: SiteView, { map, assignment }: Entry): string[] {
  const client = clientSlotName(map.client);
  if (assignment) return [client, ...placesOfSlot(assignment.bank)];
  const { iccid } = map as IccidMap, former = inventory.cardThatShowed(iccid);
  return [
    client,
    ...[...inventory.slotsOf(iccid), ...former ? [former.bank] : []].flatMap(placesOfSlot),
  ];
}

function placesOfSlot(slot: BankSlot): string[] {
  return [bankSlotName(slot), bankPeerName(slot.bankId)];
}
