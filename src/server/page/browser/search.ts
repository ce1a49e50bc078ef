// What a typed text finds, and the slots that it can name.
import type { BankSlot, ClientSlot } from "../../../rspro/messages.ts";
import type { ProblemRow } from "../../../api/types.ts";
import type { Labels } from "../../../api/labels.ts";
import { clientSlotName } from "../../../rspro/slots.ts";
import { tidyIccid } from "../../../iso7816/iccid.ts";
import type { Modem, Slot } from "./fleet.ts";
import { labelTexts } from "./words.ts";

/** The largest id or slot number that RSPRO carries. Importing it would bundle the whole codec. */
export const MAX_ID = 1023;
/** Fewer digits are looked for in ICCIDs only, since they would occur in most EIDs and IMSIs. */
const MIN_OTHER_DIGITS = 5;

export interface Search {
  /** `bankName` is the name that the slot's bank gives itself. */
  findsSlot(slot: Slot, bankName?: string): boolean;
  findsModem(modem: Modem): boolean;
  /** For a problem without a tile. `labels` are those of the card that it is about, if any. */
  findsProblem(problem: ProblemRow, labels?: Labels): boolean;
}

/** What a slot, a modem or a problem can be found by. */
interface Subject {
  iccid?: string | null;
  slotNames: (string | undefined)[];
  numbers?: (string | null | undefined)[];
  names: (string | null | undefined)[];
  labels?: Labels;
}

/**
 * Digits find any part of an ICCID, EID or IMSI. `B1:0`, `C23:0` and `23:0` find a slot or a modem
 * and what it is mapped to; `B1` and `C23` find all of a bank or client. `key=value`, once or more,
 * finds the cards whose labels begin so. Other text finds names, readers, labels and lease owners.
 */
export function parseSearch(typed: string): Search {
  const finds = matcherOf(typed);
  return {
    findsSlot: ({ name, card, map, labels }, bankName) =>
      finds({
        iccid: card?.iccid,
        slotNames: [name, ...[map?.client, card?.usedBy].map((id) => id ? clientSlotName(id) : "")],
        numbers: [card?.eid, card?.imsi],
        names: [bankName, card?.reader, map?.lease?.owner],
        labels,
      }),
    findsModem: ({ name, alias, iccid, slot, peer, map, labels }) =>
      finds({
        iccid,
        slotNames: [name, slot?.name],
        numbers: [slot?.card?.eid, slot?.card?.imsi],
        names: [alias, peer?.component_id.name, map?.lease?.owner],
        labels,
      }),
    findsProblem: ({ where, code }, labels) =>
      finds({ iccid: where, slotNames: [where, `${where}:`], names: [where, code], labels }),
  };
}

function matcherOf(typed: string): (subject: Subject) => boolean {
  const text = typed.trim().toLowerCase();
  if (!text) return () => true;
  const digits = tidyIccid(typed);
  const [isSlotName, role, id, slotNr] = /^(?=[bc]|\d+:)([bc]?)(\d+)(?::(\d*))?$/.exec(text) ?? [];
  const slotName = new RegExp(`^${role || "."}${Number(id)}:${slotNr ? `${+slotNr}$` : ""}`, "i");
  const pairs = text.split(/\s+(?=[\w-]+=)/).map((pair) => pair.replace(/\*$/, ""));

  return ({ iccid, slotNames, numbers = [], names, labels }) => {
    const texts = labelTexts(labels).map((label) => label.toLowerCase());
    // A whole value is found even if it looks like a slot or a few digits, such as `b2` or `49`.
    if (texts.some((label) => label.endsWith(`=${text}`))) return true;
    if (isSlotName) return slotNames.some((name) => slotName.test(name ?? ""));
    if (/^\d/.test(digits)) {
      const others = digits.length >= MIN_OTHER_DIGITS ? [...numbers, ...texts] : [];
      if ([iccid, ...others].some((number) => number?.includes(digits))) return true;
      // Readers' names are full of digits, which would bury the card that is looked for.
      if (/^\d+$/.test(digits)) return false;
    }
    return [...names, ...texts].some((name) => name?.toLowerCase().includes(text)) ||
      pairs.every((pair) => pair.includes("=") && texts.some((label) => label.startsWith(pair)));
  };
}

/** Reads `23:0` or `C23:0`. */
export function parseModem(typed: string): ClientSlot | undefined {
  const [clientId, slotNr] = parseIds("c", typed) ?? [];
  return clientId === undefined ? undefined : { clientId, slotNr };
}

/** Reads `1:0` or `B1:0`. */
export function parseSlot(typed: string): BankSlot | undefined {
  const [bankId, slotNr] = parseIds("b", typed) ?? [];
  return bankId === undefined ? undefined : { bankId, slotNr };
}

function parseIds(role: "b" | "c", typed: string): number[] | undefined {
  const ids = new RegExp(`^${role}?(\\d+):(\\d+)$`, "i").exec(typed.trim())?.slice(1).map(Number);
  return ids?.every((id) => id <= MAX_ID) ? ids : undefined;
}
