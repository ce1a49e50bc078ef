import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { parseCardAndClient } from "../options/map_operands.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";
import { printResult } from "../output.ts";

export const command = defineCommand({
  operands: "ICCID|BANK:SLOT CLIENT:SLOT",
  description: 'A bankd with "--pin-guard" does not spend the last try of a PIN, PUK or ADM ' +
    "key. This allows one such try, to that client alone, for five minutes. A wrong value then " +
    "blocks it, so first make sure that the client has the right one.",
  options: REST_OPTIONS,

  async run(values, operands): Promise<number> {
    const pair = parseCardAndClient(operands);
    if (!pair) {
      throw new UsageError(
        `Expected a card and a client, such as "B1:0 C23:0", not "${operands.join(" ")}"`,
      );
    }
    const card = "bank" in pair ? bankSlotName(pair.bank) : pair.iccid;
    await (await restClient(values)).allowPin(card, pair.client);
    const text = `Allowed ${
      clientSlotName(pair.client)
    } one last try on ${card}, for five minutes\n`;
    printResult(values, pair, text);
    return 0;
  },
});
