// The words that follow "osmo-remsim map".
import { parseIccid } from "../../iso7816/iccid.ts";
import type { CardMap } from "../../rspro/slot_map.ts";
import { type BankSlot, type ClientSlot, MAX_ID } from "../../rspro/messages.ts";
import { errorText } from "../../text/error_text.ts";
import { suggest } from "../../text/suggest.ts";
import { UsageError } from "./options.ts";

/** A card, by its slot or by its ICCID. */
type CardName = { bank: BankSlot } | { iccid: string };
/** Any of the ways to name a map. */
export type MapTarget = CardName | { client: ClientSlot };

export type MapAction =
  | { kind: "list" }
  | { kind: "add"; map: CardMap }
  | { kind: "remove"; target: MapTarget };

const EXPECTED = {
  list: "nothing more",
  add: 'BANK:SLOT CLIENT:SLOT or ICCID CLIENT:SLOT, such as "1:0 23:0"',
  remove: 'BANK:SLOT, an ICCID or a client, such as "1:0" or "C23:0"',
};
// A space may stand for the colon, as osmo-remsim-apitool wants it. Longer numbers with a space
// between them are two groups of an ICCID.
const BANK = /^b?(?:(\d+):(\d+)|(\d{1,4}) (\d{1,4}))$/i;
const CLIENT = /^c(\d+)[: ](\d+)$/i;
const CARD_AND_CLIENT = /^(.+) c?(\d+)([: ])(\d+)$/i;

/** Throws UsageError. */
export function parseMapAction([kind, ...words]: string[]): MapAction {
  if (kind === undefined) throw new UsageError("Expected list, add or remove");
  if (kind !== "list" && kind !== "add" && kind !== "remove") {
    const hint = suggest(kind, Object.keys(EXPECTED));
    throw new UsageError(`Unknown action "${kind}"${hint}: use list, add or remove`);
  }
  const text = words.join(" ").trim().replace(/\s+/g, " ");
  const unexpected = new UsageError(`"${kind}" takes ${EXPECTED[kind]}, not "${text}"`);

  const id = (digits: string): number => {
    if (Number(digits) <= MAX_ID) return Number(digits);
    throw new UsageError(`Cannot use "${text}": ids and slots are 0-${MAX_ID}`);
  };
  const card = (name: string): CardName => {
    const [bankId, slotNr] = BANK.exec(name)?.slice(1).filter(Boolean).map(id) ?? [];
    if (bankId !== undefined) return { bank: { bankId, slotNr } };
    const looksLikeIccid = /\d{3}/.test(name.replace(/\W/g, "")) && !name.includes(":");
    if (!looksLikeIccid) throw unexpected;
    try {
      return { iccid: parseIccid(name) };
    } catch (cause) {
      throw new UsageError(`Cannot use "${name}" as an ICCID: ${errorText(cause)}`, { cause });
    }
  };

  if (kind === "list") {
    if (text !== "") throw unexpected;
    return { kind };
  }
  if (kind === "remove") {
    const [clientId, slotNr] = CLIENT.exec(text)?.slice(1).map(id) ?? [];
    return { kind, target: clientId === undefined ? card(text) : { client: { clientId, slotNr } } };
  }
  const [, name, clientId, separator, slotNr] = CARD_AND_CLIENT.exec(text) ?? [];
  // Without a colon, the last two groups of an ICCID would pass for a client that was left out.
  if (name === undefined || (separator === " " && !BANK.test(name))) throw unexpected;
  return { kind, map: { ...card(name), client: { clientId: id(clientId), slotNr: id(slotNr) } } };
}
