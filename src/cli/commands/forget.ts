import { whereOperand } from "../options/operands.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";
import { printResult } from "../output.ts";

export const command = defineCommand({
  operands: "WHERE|ICCID",
  description: "Makes the server forget a bank (B1), a client (C23) or a client's slot (C23:0) " +
    "that is gone for good, so that it is no longer reported as offline. With a bank's slot " +
    "(B1:0) it clears the problems wrongPin and pinBlocked of that card. With an ICCID it " +
    "removes all labels of that card. No map is changed.",
  options: REST_OPTIONS,

  async run(values, operands): Promise<number> {
    const where = whereOperand(operands);
    if (where === undefined || where === "server") {
      throw new UsageError("Expected what to forget: B1, B1:0, C23, C23:0 or an ICCID");
    }
    const forgot = await (await restClient(values)).forget(where) ?? `Forgot ${where}`;
    printResult(values, { where, forgot }, `${forgot}\n`);
    return 0;
  },
});
