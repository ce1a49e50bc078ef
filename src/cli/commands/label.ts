import type { RestClient } from "../../api/client.ts";
import { checkLabel, type LabelChanges, type Labels, splitPair } from "../../api/labels.ts";
import { errorText } from "../../text/error_text.ts";
import { formatTable } from "../../text/table.ts";
import { readSpreadsheet } from "../labels/spreadsheet.ts";
import { iccidOperand } from "../options/operands.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";
import { nonEmpty } from "../options/value_parsers.ts";
import { counted, type Outcome, printResult, tell, warn } from "../output.ts";

/** The words before the first pair are the ICCID, which may be typed in groups. */
function parseOperands(words: string[]): { iccid?: string; change: LabelChanges[string] } {
  if (words.length === 0) return { change: {} };
  const firstPair = words.findIndex((word) => word.includes("=") || /^[^\d\sf-]/i.test(word));
  const pairs = firstPair < 0 ? [] : words.slice(firstPair);
  if (firstPair === 0) throw new UsageError(`Expected an ICCID before "${words[0]}"`);
  const iccid = iccidOperand(words.slice(0, words.length - pairs.length).join(" "));
  return { iccid, change: Object.fromEntries(pairs.map(parsePair)) };
}

function parsePair(word: string): [string, string | null] {
  try {
    const [key, value] = splitPair(word);
    checkLabel(key, value);
    return [key, value || null];
  } catch (cause) {
    throw new UsageError(`Cannot use "${word}" as a label: ${errorText(cause)}`, { cause });
  }
}

function table(cards: Record<string, Labels>): string {
  const rows = Object.entries(cards).flatMap(([iccid, labels]) =>
    Object.keys(labels).sort().map((key) => [iccid, key, labels[key]])
  );
  return formatTable([["ICCID", "KEY", "VALUE"], ...rows]);
}

async function show(api: RestClient, iccid: string | undefined): Promise<Outcome> {
  const all = await api.labels();
  const labels = iccid === undefined ? all : { [iccid]: all[iccid] ?? {} };
  return { json: { labels }, text: table(labels) };
}

async function set(api: RestClient, iccid: string, change: LabelChanges[string]): Promise<Outcome> {
  const labels = { [iccid]: change };
  await api.setLabels(labels);
  const removed = Object.values(change).filter((value) => value === null).length;
  const given = Object.keys(change).length - removed;
  const done = removed === 0
    ? `Set ${counted(given, "label")}`
    : given === 0
    ? `Removed ${counted(removed, "label")}`
    : `Set ${counted(given, "label")} and removed ${removed}`;
  return { json: { labels }, text: `${done} of ${iccid}\n` };
}

async function setFromSpreadsheet(api: RestClient, path: string): Promise<Outcome> {
  const { labels, keys, secrets, reserved } = await readSpreadsheet(path);
  await api.setLabels(labels);
  if (secrets.length > 0) tell(`Left out the columns of secrets: ${secrets.join(", ")}`);
  for (const heading of reserved) {
    warn(`Left out the column "${heading}", as the server knows that key itself; rename it`);
  }
  const cards = Object.keys(labels).length;
  return {
    json: { labels, leftOut: [...secrets, ...reserved] },
    text: `Labelled ${counted(cards, "card")} with ${keys.join(", ")}\n`,
  };
}

export const command = defineCommand({
  operands: "[ICCID [KEY=VALUE]...]",
  description: 'Sets labels on a card, by which "cards --where" and "borrow" choose it. "KEY=" ' +
    "removes one. Labels follow the card, and may be set before it is put in. A card with the " +
    'label "disabled" is never lent. Without KEY=VALUE, shows the labels of that card or of all.',
  options: {
    ...REST_OPTIONS,
    "csv": {
      value: "FILE",
      parse: nonEmpty,
      help: "Set labels from a spreadsheet, all or none: a column of ICCIDs, and a key for each " +
        "other heading. Columns of secrets, such as PIN and Ki, are left out",
    },
  },

  async run(values, operands): Promise<number> {
    if (values.csv !== undefined && operands.length > 0) {
      throw new UsageError(`--csv takes the cards from its file, and not "${operands[0]}"`);
    }
    const { iccid, change } = parseOperands(operands);
    const api = await restClient(values);
    const { json, text } = values.csv !== undefined
      ? await setFromSpreadsheet(api, values.csv)
      : iccid !== undefined && Object.keys(change).length > 0
      ? await set(api, iccid, change)
      : await show(api, iccid);
    printResult(values, json, text);
    return 0;
  },
});
