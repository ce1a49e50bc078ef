import { DEFAULT_HISTORY_LIMIT, type HistoryRow, MAX_HISTORY_ROWS } from "../../api/types.ts";
import { formatTable } from "../../text/table.ts";
import { whereOperand } from "../options/operands.ts";
import { defineCommand } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";
import { parseSince } from "../options/since.ts";
import { wholeNumber } from "../options/value_parsers.ts";
import { counted, printResult, shortTime, tell } from "../output.ts";

function table(history: HistoryRow[]): string {
  const rows = history.map(({ time, by, text }) => [shortTime(time), by ?? "-", text]);
  return formatTable([["TIME", "BY", "EVENT"], ...rows]);
}

export const command = defineCommand({
  operands: "[WHERE|ICCID]",
  description: "Shows, oldest first, the maps and leases that were made and ended, with the " +
    "address that asked; the problems that came and went; and the cards that were put in and " +
    'pulled. WHERE is a client (C23:0, C23), a bank (B1:0, B1) or "server". Times are in UTC.',
  options: {
    ...REST_OPTIONS,
    "since": {
      value: "AGE",
      parse: (text: string) => parseSince(text),
      help: "Only events of the last 30m, 12h or 7d, or from a time such as 2026-03-01T08:00Z",
    },
    "limit": {
      value: "COUNT",
      parse: wholeNumber(1, MAX_HISTORY_ROWS),
      default: String(DEFAULT_HISTORY_LIMIT),
      help: "Show this many of the newest events",
    },
  },

  async run(values, operands): Promise<number> {
    const where = whereOperand(operands);
    const { since, limit } = values;
    const api = await restClient(values);
    // One event more than is shown tells whether there are older ones.
    const events = await api.history({
      where,
      since,
      limit: Math.min(limit + 1, MAX_HISTORY_ROWS),
    });
    const history = events.slice(-limit);
    printResult(values, { history }, table(history));
    if (events.length > limit && !values.json) {
      tell(`That is the newest ${counted(limit, "event")}; a higher --limit shows older ones.`);
    }
    return 0;
  },
});
