import { type BankSlot, type ClientSlot, MAX_ID } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";

/** Ties one bank slot to one client slot. */
export interface SlotMap {
  bank: BankSlot;
  client: ClientSlot;
}

/** The id that the REST API gives the map of a bank slot. */
export function mapId({ bankId, slotNr }: BankSlot): number {
  return bankId * 65536 + slotNr;
}

/** Such as `B1:0 <-> C23:0`. */
export function mapName({ bank, client }: SlotMap): string {
  return `${bankSlotName(bank)} <-> ${clientSlotName(client)}`;
}

/** Takes a map out of parsed JSON, or throws an Error that names the field at fault. */
export function parseSlotMap(json: unknown): SlotMap {
  const field = (side: string, name: string): number => {
    const value = (json as Record<string, Record<string, unknown> | null> | null)?.[side]?.[name];
    if (value === undefined) throw new Error(`${side}.${name} is missing`);
    if (typeof value !== "number" || !Number.isInteger(value) || value < 0 || value > MAX_ID) {
      throw new Error(`${side}.${name} must be a whole number in 0-${MAX_ID}`);
    }
    return value;
  };
  return {
    bank: { bankId: field("bank", "bankId"), slotNr: field("bank", "slotNr") },
    client: { clientId: field("client", "clientId"), slotNr: field("client", "slotNr") },
  };
}
