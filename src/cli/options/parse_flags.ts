import { parseArgs } from "node:util";
import { errorText } from "../../text/error_text.ts";
import { suggest } from "../../text/suggest.ts";
import { defaultValues, type OptionTable, UsageError, type Values } from "./options.ts";

/** What a command line asks for. */
export type Request<Table extends OptionTable> =
  | { kind: "help" | "version" }
  | { kind: "run"; values: Values<Table>; operands: string[] };

/** The options that every command has. */
export const COMMON_OPTIONS: OptionTable = {
  help: { short: "h", help: "Print this help" },
  version: { short: "v", help: "Print the version (as does -V without a value)" },
};

/** Reads a command line as getopt_long does. Throws UsageError. */
export function parseFlags<Table extends OptionTable>(own: Table, args: string[]): Request<Table> {
  const table = { ...own, ...COMMON_OPTIONS };
  const options = Object.fromEntries(
    Object.entries(table).map(([name, { short, parse }]) => [
      name,
      { type: parse ? "string" as const : "boolean" as const, ...short && { short } },
    ]),
  );
  const values: Record<string, unknown> = defaultValues(own);
  const operands: string[] = [];
  const { tokens } = parseArgs({ args, options, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind === "positional") operands.push(token.value);
    if (token.kind !== "option") continue;
    const { name, rawName, value, index } = token;
    // Where -V takes no value, "-V 1d50" is a USB client's flag, not a request for the version.
    const bare = args[index].endsWith("V") && (args[index + 1] ?? "-").startsWith("-");
    if (rawName === "-V" && value === undefined && bare) return { kind: "version" };
    if (!Object.hasOwn(table, name)) {
      const full = expand(rawName, table);
      return parseFlags(own, args.with(index, args[index].replace(rawName, `--${full}`)));
    }
    if (name === "help" || name === "version") return { kind: name };

    const { parse, repeat, value: valueName } = table[name];
    if (!parse && value !== undefined) throw new UsageError(`"${args[index]}" takes no value`);
    if (parse && value === undefined) throw new UsageError(`"${rawName}" needs ${valueName}`);
    try {
      const parsed = parse ? parse(value!) : true;
      values[name] = repeat ? [...values[name] as unknown[], parsed] : parsed;
    } catch (error) {
      const flag = rawName === `--${name}` ? rawName : `${rawName} (--${name})`;
      throw new UsageError(`Cannot use "${value}" for ${flag}: ${errorText(error)}`, {
        cause: error,
      });
    }
  }
  return { kind: "run", values: values as Values<Table>, operands };
}

/** The one long name that a flag abbreviates. */
function expand(flag: string, table: OptionTable): string {
  const names = Object.keys(table);
  if (!/^--./.test(flag)) throw new UsageError(`Unknown option "${flag}"`);
  const matches = names.filter((name) => name.startsWith(flag.slice(2)));
  if (matches.length === 1) return matches[0];
  const older = matches.filter((name) => !table[name].newer);
  if (older.length === 1) return older[0];
  const flags = (matches.length > 0 ? matches : names).map((name) => `--${name}`);
  throw new UsageError(
    matches.length > 0
      ? `"${flag}" could mean ${flags.join(" or ")}`
      : `Unknown option "${flag}"${suggest(flag, flags)}`,
  );
}
