import { ignoreUnsupported } from "../../api/connection.ts";
import { DISABLED_KEY } from "../../api/labels.ts";
import type { CardRow, ProblemRow } from "../../api/types.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { formatTable } from "../../text/table.ts";
import { pointToProblems, printResult } from "../output.ts";
import { defineCommand } from "../options/options.ts";
import { REST_OPTIONS, restClient, WHERE_OPTION } from "../options/rest_options.ts";

/** These problems follow the state, so that a blocked card does not look simply free. */
const PIN_CODES = ["wrongPin", "pinBlocked"];

/** `codes` are those of the slot's problems. */
function stateOf({ present, client, inUse }: CardRow, codes: string[]): string {
  if (present === null) return "unknown";
  if (!present) return "empty";
  if (codes.includes("unusableCard")) return "unusable";
  if (inUse) return "in use";
  return client ? "mapped" : "free";
}

function table(cards: CardRow[], problems: ProblemRow[]): string {
  const byPlace = Map.groupBy(problems, ({ where }) => where);
  const rows = cards.map((card) => {
    const slot = bankSlotName(card.bank);
    const codes = byPlace.get(slot)?.map(({ code }) => code) ?? [];
    const state = [
      stateOf(card, codes),
      card.duplicate && "duplicate",
      card.labels?.[DISABLED_KEY] && "disabled",
      ...PIN_CODES.filter((code) => codes.includes(code)),
    ];
    return [
      slot,
      card.iccid ?? "-",
      state.filter(Boolean).join(", "),
      card.client ? clientSlotName(card.client) : "-",
      card.reader ?? "-",
    ];
  });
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
    const problems = values.json ? [] : await api.problems().catch(ignoreUnsupported) ?? [];
    printResult(values, { cards }, table(cards, problems));
    pointToProblems(problems);
    return 0;
  },
});
