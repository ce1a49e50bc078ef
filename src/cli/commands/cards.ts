import type { CardRow } from "../../api/types.ts";
import { print } from "../../log/stdout.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { jsonText } from "../../text/json.ts";
import { formatTable } from "../../text/table.ts";
import { defineCommand } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";

function stateOf({ present, client, inUse }: CardRow): string {
  if (present === null) return "unknown";
  if (!present) return "empty";
  if (inUse) return "in use";
  return client ? "mapped" : "free";
}

function table(cards: CardRow[]): string {
  const rows = cards.map((card) => [
    bankSlotName(card.bank),
    card.iccid ?? "-",
    stateOf(card) + (card.duplicate ? ", duplicate" : ""),
    card.client ? clientSlotName(card.client) : "-",
    card.reader ?? "-",
  ]);
  return formatTable([["SLOT", "ICCID", "STATE", "CLIENT", "READER"], ...rows]);
}

export const command = defineCommand({
  description: "Shows each slot of the banks that are connected to a server: the ICCID of its " +
    "card, the client that has it, and its reader. The JSON also has the card's ATR.",
  options: REST_OPTIONS,

  async run(values): Promise<number> {
    const cards = await (await restClient(values)).cards();
    print(values.json ? `${jsonText({ cards })}\n` : table(cards));
    return 0;
  },
});
