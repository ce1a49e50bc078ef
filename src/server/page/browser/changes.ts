// Mapping, swapping, moving and unmapping: who loses a card by a change, and the request for it.
import type { ClientSlot } from "../../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../../rspro/slots.ts";
import type { Changes, Expectation, MapRow } from "../../../api/types.ts";
import { type Fleet, type Modem, type Slot, usesItsSlot } from "./fleet.ts";

/** A card, or a slot with whichever card is in it. */
export type Source = { iccid: string } | { bank: Slot["id"] };

/** Gives `source` to a modem. Without a source, it unmaps the modem. */
export interface Change {
  client: ClientSlot;
  source?: Source;
}

/** A card that a modem loses by a change. */
export interface Loss {
  /** The modem's name. Missing if the bank tells only that the card is in use. */
  modem?: string;
  card: Source;
  /** The map that ends. Missing if the modem uses the card without one. */
  map?: MapRow;
  /** `maybe`: its bank does not tell. A modem that is offline here may still reach its bank. */
  inUse: "yes" | "maybe" | "no";
  /** The card goes to another modem. */
  isMoved: boolean;
}

/** A card is mapped by its ICCID wherever that is known, so that the map follows it. */
export function sourceOf({ id, card }: Slot): Source {
  return card?.present !== false && card?.iccid ? { iccid: card.iccid } : { bank: id };
}

/** What a map names: an ICCID or a slot, as it was made. */
export function sourceOfMap({ iccid, bank }: MapRow): Source {
  return iccid ? { iccid } : { bank: bank! };
}

export function sourceName(source: Source): string {
  return "iccid" in source ? `card ${source.iccid}` : `slot ${bankSlotName(source.bank)}`;
}

/** Whether `source` names this slot, or the card that is in it. */
export function isIn(source: Source, slot: Slot | undefined): boolean {
  if ("iccid" in source) return slot?.card?.iccid === source.iccid;
  return slot?.name === bankSlotName(source.bank);
}

export function lossesOf(fleet: Fleet, change: Change): Loss[] {
  return [...endedMaps(fleet, change), ...endedUsesWithoutMap(fleet, change)];
}

function endedMaps({ modems }: Fleet, { client, source }: Change): Loss[] {
  const own = modems.get(clientSlotName(client));
  const holders = source ? [...modems.values()].filter((modem) => holds(modem, source)) : [];
  return [...new Set([...holders, own])].flatMap((modem) => {
    if (!modem?.map || (modem === own && source && isSameMap(modem.map, source))) return [];
    const { name, iccid, map } = modem;
    const card = iccid ? { iccid } : sourceOfMap(map);
    return { modem: name, card, map, inUse: useOf(modem), isMoved: modem !== own };
  });
}

function endedUsesWithoutMap({ slots }: Fleet, { client, source }: Change): Loss[] {
  if (!source) return [];
  return [...slots.values()].filter((slot) => slot.isUsedWithoutMap).flatMap((slot) => {
    const modem = slot.card?.usedBy ? clientSlotName(slot.card.usedBy) : undefined;
    const isMoved = isIn(source, slot);
    // Its user loses it if another modem gets this card, or if the user gets another card.
    const isLost = isMoved !== (modem === clientSlotName(client));
    return isLost ? { modem, card: sourceOf(slot), inUse: "yes", isMoved } : [];
  });
}

function holds({ iccid, slot }: Modem, source: Source): boolean {
  return isIn(source, slot) || ("iccid" in source && iccid === source.iccid);
}

function isSameMap(map: MapRow, source: Source): boolean {
  return !map.lease && sourceName(sourceOfMap(map)) === sourceName(source);
}

function useOf(modem: Modem): Loss["inUse"] {
  const { map, slot } = modem;
  if (usesItsSlot(modem)) return "yes";
  // Osmocom's bankd reports nothing, and a bank that has lost the server still serves its modems.
  const isUnknown = slot ? (slot.card?.inUse ?? null) === null : map?.reason === "bankAway";
  return isUnknown ? "maybe" : "no";
}

/** Whether the operator need not be asked: a modem gives up its own map, which nobody depends on. */
export function isHarmless({ inUse, isMoved, map }: Loss): boolean {
  return inUse === "no" && !isMoved && !map?.lease;
}

/** Whether agreeing to the loss `agreed` also allows `loss`, which was found later. */
export function covers(agreed: Loss, loss: Loss): boolean {
  return keyOf(agreed) === keyOf(loss) && (loss.inUse === "no" || agreed.inUse !== "no");
}

/** Equal for two losses only if the same modem loses the same card, under the same map or lease. */
export function keyOf({ modem, card, map }: Loss): string {
  return JSON.stringify([modem, sourceName(card), map && expectationOf(map)]);
}

/** The request for a change. The server refuses it unless the maps are still as in `fleet`. */
export function requestFor(fleet: Fleet, change: Change): Changes {
  const { client, source } = change;
  const ended = endedMaps(fleet, change).map(({ map }) => map!);
  const own = fleet.modems.get(clientSlotName(client))?.map;
  return {
    expect: [
      own ? expectationOf(own) : { client, map: null },
      ...ended.filter((map) => map !== own).map(expectationOf),
    ],
    remove: ended.map(({ client }) => client),
    add: source ? [{ ...source, client }] : [],
  };
}

function expectationOf(map: MapRow): Expectation {
  return { client: map.client, map: sourceOfMap(map), leaseId: map.lease?.id };
}
