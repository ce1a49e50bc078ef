import { type BankSlot, type ClientSlot, MAX_ID } from "./messages.ts";
import { bankSlotName, clientSlotName } from "./slots.ts";
import { errorText } from "../text/error_text.ts";
import { parseIccid } from "../iso7816/iccid.ts";

/** Ties a client slot to a bank slot, whichever card is in it. */
export interface SlotMap {
  bank: BankSlot;
  client: ClientSlot;
}

/** Ties a client slot to a card, whichever slot it is in. */
export interface IccidMap {
  iccid: string;
  client: ClientSlot;
}

/** What an operator can ask for. */
export type CardMap = SlotMap | IccidMap;

/** The id of a bank slot's map under `/slotmaps`. */
export function mapId({ bankId, slotNr }: BankSlot): number {
  return bankId * 65536 + slotNr;
}

/** The id of a client slot's map under `/maps`. */
export function clientMapId({ clientId, slotNr }: ClientSlot): number {
  return clientId * 65536 + slotNr;
}

/** The inverse of `mapId`. */
export function bankSlotOfId(id: number): BankSlot {
  return { bankId: Math.floor(id / 65536), slotNr: id % 65536 };
}

/** The inverse of `clientMapId`. */
export function clientSlotOfId(id: number): ClientSlot {
  return { clientId: Math.floor(id / 65536), slotNr: id % 65536 };
}

/** Such as `B1:0 <-> C23:0`, or with an ICCID in place of the bank slot. */
export function mapName(map: CardMap): string {
  return `${"bank" in map ? bankSlotName(map.bank) : map.iccid} <-> ${clientSlotName(map.client)}`;
}

/** A field of parsed JSON that need not be an object. */
export function fieldOf(json: unknown, name: string): unknown {
  return (json as Record<string, unknown> | null | undefined)?.[name];
}

function parseId(json: unknown, side: string, name: string): number {
  const value = fieldOf(fieldOf(json, side), name);
  if (value === undefined) throw new Error(`${side}.${name} is missing`);
  if (typeof value !== "number" || !Number.isInteger(value) || value < 0 || value > MAX_ID) {
    throw new Error(`${side}.${name} must be a whole number in 0-${MAX_ID}`);
  }
  return value;
}

/** Takes the bank slot out of the field `side`. Throws an Error that names the field at fault. */
export function parseBankSlot(json: unknown, side = "bank"): BankSlot {
  return { bankId: parseId(json, side, "bankId"), slotNr: parseId(json, side, "slotNr") };
}

/** The same for the field `client`. */
export function parseClientSlot(json: unknown): ClientSlot {
  return {
    clientId: parseId(json, "client", "clientId"),
    slotNr: parseId(json, "client", "slotNr"),
  };
}

/** Takes a map by slot out of parsed JSON, or throws an Error that names the field at fault. */
export function parseSlotMap(json: unknown): SlotMap {
  return { bank: parseBankSlot(json), client: parseClientSlot(json) };
}

/** The same for a map of either kind. */
export function parseCardMap(json: unknown): CardMap {
  const text = fieldOf(json, "iccid") ?? undefined;
  if (text === undefined) return parseSlotMap(json);
  if (fieldOf(json, "bank")) throw new Error("iccid must be given in place of bank, not beside it");
  if (typeof text !== "string") {
    throw new Error("iccid must be in quotes, as a number loses digits");
  }
  const client = parseClientSlot(json);
  try {
    return { iccid: parseIccid(text), client };
  } catch (cause) {
    throw new Error(`iccid must be an ICCID: ${errorText(cause)}`, { cause });
  }
}
