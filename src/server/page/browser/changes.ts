// Mapping, swapping and unmapping: who loses a card by it, and the calls that do it.
import type { ClientSlot } from "../../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../../rspro/slots.ts";
import type { CardMap } from "../../../rspro/slot_map.ts";
import { type Api, ApiError } from "./api.ts";
import type { Fleet, Modem, Slot } from "./fleet.ts";

/** A card, or a slot with whichever card is in it. */
export type Source = { iccid: string } | { bank: Slot["id"] };

/** Gives `source` to a modem. Without a source, it unmaps the modem. */
export interface Change {
  client: ClientSlot;
  source?: Source;
}

/** A map that a change ends. */
export interface Loss {
  modem: Modem;
  /** The same for two losses only if the same modem loses the same card. */
  key: string;
  /** `maybe`: its bank does not tell. A modem that is offline here may still reach its bank. */
  inUse: "yes" | "maybe" | "no";
  /** The card goes to another modem. */
  isMoved: boolean;
}

/** A card is mapped by its ICCID wherever that is known, so that the map follows it. */
export function sourceOf({ id, card }: Slot): Source {
  return card?.present !== false && card?.iccid ? { iccid: card.iccid } : { bank: id };
}

export function sourceName(source: Source): string {
  return "iccid" in source ? `card ${source.iccid}` : `slot ${bankSlotName(source.bank)}`;
}

export function lossesOf({ modems }: Fleet, { client, source }: Change): Loss[] {
  const own = modems.get(clientSlotName(client));
  const holders = source ? [...modems.values()].filter((modem) => holds(modem, source)) : [];
  return [...new Set([...holders, own])].flatMap((modem) =>
    modem?.map
      ? {
        modem,
        key: `${modem.name} ${modem.iccid ?? modem.slot?.name}`,
        inUse: useOf(modem),
        isMoved: modem !== own,
      }
      : []
  );
}

function holds({ iccid, slot }: Modem, source: Source): boolean {
  return "iccid" in source ? iccid === source.iccid : slot?.name === bankSlotName(source.bank);
}

function useOf({ state, map, slot }: Modem): Loss["inUse"] {
  if (state === "inUse") return "yes";
  // Osmocom's bankd reports nothing, and a bank that has lost the server still serves its modems.
  const isUnknown = slot ? (slot.card?.inUse ?? null) === null : map?.reason === "bankAway";
  return isUnknown ? "maybe" : "no";
}

/** Carries out a change whose losses are known. Throws ApiError. */
export async function apply(api: Api, { client, source }: Change, losses: Loss[]): Promise<void> {
  if (!source) return await api.removeMap(client);
  const removed: Modem[] = [];
  try {
    for (const { modem } of losses.filter(({ isMoved }) => isMoved)) {
      await api.removeMap(modem.id);
      removed.push(modem);
    }
    // Without `replace`, the server protects a map that someone else has made just now.
    await api.addMap({ ...source, client }, losses.some(({ isMoved }) => !isMoved));
  } catch (error) {
    const { failure, message } = error as ApiError;
    const notes = await Promise.all(removed.map((modem) => restore(api, modem)));
    const doubt = failure === "lost" ? ["The change may or may not have been made"] : [];
    throw new ApiError(failure, [message, ...doubt, ...notes].join(". "));
  }
}

/** Gives a modem its map back, and says how that went. */
async function restore(api: Api, { id: client, name, map }: Modem): Promise<string> {
  const old: CardMap = map!.iccid ? { iccid: map!.iccid, client } : { bank: map!.bank!, client };
  return await api.addMap(old, false).then(
    () => `${name} has its card back`,
    () => `${name} is left without a card`,
  );
}
