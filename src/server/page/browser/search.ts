// What a typed text finds.
import type { ClientSlot } from "../../../rspro/messages.ts";
import { clientSlotName } from "../../../rspro/slots.ts";
import { tidyIccid } from "../../../iso7816/iccid.ts";
import type { Modem, Slot } from "./fleet.ts";

/** The largest client id or slot number that RSPRO carries. */
const MAX_ID = 1023;

export interface Search {
  /** `bankName` is the name that the slot's bank gives itself. */
  findsSlot(slot: Slot, bankName?: string): boolean;
  findsModem(modem: Modem): boolean;
}

/**
 * Digits find any part of an ICCID. `B1:0`, `C23:0` and `23:0` find a slot or a modem and what it
 * is mapped to; `B1` and `C23` find all of a bank or client. Other text finds names and readers.
 */
export function parseSearch(typed: string): Search {
  const text = typed.trim().toLowerCase();
  const digits = tidyIccid(typed);
  const [isSlotName, role, id, slotNr] = /^(?=[bc]|\d+:)([bc]?)(\d+)(?::(\d*))?$/.exec(text) ?? [];
  const slotName = new RegExp(`^${role || "."}${Number(id)}:${slotNr ? `${+slotNr}$` : ""}`, "i");

  const finds = (iccid: string, slotNames: string[], names: string[]): boolean => {
    if (isSlotName) return slotNames.some((name) => slotName.test(name));
    if (/^\d/.test(digits) && iccid.includes(digits)) return true;
    // Readers' names are full of digits, which would bury the card that is looked for.
    return !/^\d+$/.test(digits) && names.some((name) => name.toLowerCase().includes(text));
  };
  return {
    findsSlot: ({ name, card, map }, bankName = "") =>
      finds(
        card?.iccid ?? "",
        [name, map ? clientSlotName(map.client) : ""],
        [bankName, card?.reader ?? ""],
      ),
    findsModem: ({ name, iccid, slot, peer }) =>
      finds(iccid ?? "", [name, slot?.name ?? ""], [peer?.component_id.name ?? ""]),
  };
}

/** Reads `23:0` or `C23:0`. */
export function parseModem(typed: string): ClientSlot | undefined {
  const [, clientId, slotNr] = /^c?(\d+):(\d+)$/i.exec(typed.trim())?.map(Number) ?? [];
  return clientId <= MAX_ID && slotNr <= MAX_ID ? { clientId, slotNr } : undefined;
}
