import type { ProblemRow } from "../../api/types.ts";
import { formatTable } from "../../text/table.ts";
import { whereOperand } from "../options/operands.ts";
import { defineCommand } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";
import { EXIT_PROBLEMS, printResult, shortTime } from "../output.ts";

function table(problems: ProblemRow[]): string {
  const rows = problems.map((
    { where, code, since, text },
  ) => [where, code, shortTime(since), text]);
  return formatTable([["WHERE", "CODE", "SINCE", "PROBLEM"], ...rows]);
}

export const command = defineCommand({
  operands: "[WHERE|ICCID]",
  description: "Shows what is wrong now, with its cause and what to do. WHERE is a client " +
    '(C23:0, C23), a bank (B1:0, B1) or "server". For a client, the problems of its card and ' +
    `bank show too. Exits 0 if there are none, and ${EXIT_PROBLEMS} if there are.`,
  options: REST_OPTIONS,

  async run(values, operands): Promise<number> {
    const where = whereOperand(operands);
    const problems = await (await restClient(values)).problems(where);
    const none = where ? `No problems are known of ${where}\n` : "No problems\n";
    printResult(values, { problems }, problems.length > 0 ? table(problems) : none);
    return problems.length > 0 ? EXIT_PROBLEMS : 0;
  },
});
