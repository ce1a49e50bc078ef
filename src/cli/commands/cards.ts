import type { RestClient } from "../../api/client.ts";
import { ignoreUnsupported } from "../../api/connection.ts";
import type { CardRow } from "../../api/types.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { formatTable } from "../../text/table.ts";
import { printResult } from "../output.ts";
import { defineCommand } from "../options/options.ts";
import { REST_OPTIONS, restClient, WHERE_OPTION } from "../options/rest_options.ts";

/** The names of the slots whose card is mute, or offers no protocol that the bankd serves. */
async function unusableSlots(api: RestClient, cards: CardRow[]): Promise<Set<string>> {
  // Such a card cannot have given its ICCID.
  const mayHaveOne = cards.some(({ present, iccid }) => present && iccid === null);
  const problems = mayHaveOne && await api.problems().catch(ignoreUnsupported) || [];
  return new Set(problems.filter(({ code }) => code === "unusableCard").map(({ where }) => where));
}

function stateOf({ bank, present, client, inUse }: CardRow, unusable: Set<string>): string {
  if (present === null) return "unknown";
  if (!present) return "empty";
  if (unusable.has(bankSlotName(bank))) return "unusable";
  if (inUse) return "in use";
  return client ? "mapped" : "free";
}

function table(cards: CardRow[], unusable: Set<string>): string {
  const rows = cards.map((card) => [
    bankSlotName(card.bank),
    card.iccid ?? "-",
    stateOf(card, unusable) + (card.duplicate ? ", duplicate" : ""),
    card.client ? clientSlotName(card.client) : "-",
    card.reader ?? "-",
  ]);
  return formatTable([["SLOT", "ICCID", "STATE", "CLIENT", "READER"], ...rows]);
}

export const command = defineCommand({
  description: "Shows each slot of the banks that are connected to a server: the ICCID of its " +
    "card, the client that has it, and its reader. The JSON also has the card's ATR, IMSI and " +
    "labels, how many commands it has had from its client, and when it last authenticated.",
  options: { ...REST_OPTIONS, where: WHERE_OPTION },

  async run(values): Promise<number> {
    const api = await restClient(values);
    const cards = await api.cards(values.where);
    // An older server ignores the conditions. It has no labels either, so this call then throws.
    if (values.where.length > 0 && !cards[0]?.labels) await api.labels("choose cards with --where");
    printResult(values, { cards }, table(cards, await unusableSlots(api, cards)));
    return 0;
  },
});
