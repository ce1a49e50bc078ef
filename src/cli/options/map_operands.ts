// The words that follow "osmo-remsim map".
import type { CardName } from "../../api/client.ts";
import type { CardMap } from "../../rspro/slot_map.ts";
import type { ClientSlot } from "../../rspro/messages.ts";
import { suggest } from "../../text/suggest.ts";
import { iccidOperand, idOperand, looksLikeIccid } from "./operands.ts";
import { UsageError } from "./options.ts";

/** Any of the ways to name a map. */
export type MapTarget = CardName | { client: ClientSlot };

export type MapAction =
  | { kind: "list" | "export" }
  | { kind: "import"; path: string }
  | { kind: "add"; map: CardMap }
  | { kind: "remove"; target: MapTarget };

const EXPECTED = {
  list: "nothing more",
  add: 'BANK:SLOT CLIENT:SLOT or ICCID CLIENT:SLOT, such as "1:0 23:0"',
  remove: 'BANK:SLOT, an ICCID or a client, such as "1:0" or "C23:0"',
  export: "nothing more, and prints to stdout",
  import: 'one FILE, or "-" for stdin',
};
const ACTIONS = "list, add or remove, or else export or import";
// A space may stand for the colon, as osmo-remsim-apitool wants it. Longer numbers with a space
// between them are two groups of an ICCID.
const BANK = /^b?(?:(\d+):(\d+)|(\d{1,4}) (\d{1,4}))$/i;
const CLIENT = /^c(\d+)[: ](\d+)$/i;
const CARD_AND_CLIENT = /^(.+) c?(\d+)([: ])(\d+)$/i;

/** Throws UsageError. */
export function parseMapAction([kind, ...words]: string[]): MapAction {
  if (kind === undefined) throw new UsageError(`Expected ${ACTIONS}`);
  if (!isAction(kind)) {
    const hint = suggest(kind, Object.keys(EXPECTED));
    throw new UsageError(`Unknown action "${kind}"${hint}: use ${ACTIONS}`);
  }
  const text = joinWords(words);
  const unexpected = new UsageError(`"${kind}" takes ${EXPECTED[kind]}, not "${text}"`);
  switch (kind) {
    case "list":
    case "export":
      if (text !== "") throw unexpected;
      return { kind };
    case "import":
      if (words.length !== 1 || text === "") throw unexpected;
      return { kind, path: words[0] };
    case "add": {
      const map = parseCardAndClient(words);
      if (!map) throw unexpected;
      return { kind, map };
    }
    case "remove": {
      const [clientId, slotNr] = CLIENT.exec(text)?.slice(1).map((id) => idOperand(id, text)) ?? [];
      const target = clientId === undefined
        ? parseCard(text, text)
        : { client: { clientId, slotNr } };
      if (!target) throw unexpected;
      return { kind, target };
    }
  }
}

/**
 * Reads a bank slot or an ICCID, and then a client slot. Undefined for words of another form.
 * Throws UsageError for a bad id or ICCID.
 */
export function parseCardAndClient(words: string[]): CardMap | undefined {
  const text = joinWords(words);
  const [, name, clientId, separator, slotNr] = CARD_AND_CLIENT.exec(text) ?? [];
  // Without a colon, the last two groups of an ICCID would pass for a client that was left out.
  if (name === undefined || (separator === " " && !BANK.test(name))) return undefined;
  const card = parseCard(name, text);
  return card &&
    { ...card, client: { clientId: idOperand(clientId, text), slotNr: idOperand(slotNr, text) } };
}

function isAction(word: string): word is MapAction["kind"] {
  return Object.hasOwn(EXPECTED, word);
}

function joinWords(words: string[]): string {
  return words.join(" ").trim().replace(/\s+/g, " ");
}

/** `operands` is all that was typed, for the error. */
function parseCard(name: string, operands: string): CardName | undefined {
  const ids = BANK.exec(name)?.slice(1).filter(Boolean).map((id) => idOperand(id, operands));
  if (ids) return { bank: { bankId: ids[0], slotNr: ids[1] } };
  return looksLikeIccid(name) ? { iccid: iccidOperand(name) } : undefined;
}
