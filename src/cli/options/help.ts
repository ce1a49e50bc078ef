import type { Command, Option } from "./options.ts";
import { COMMON_OPTIONS } from "./parse_flags.ts";

const WIDTH = 100;
const HELP_COLUMN = 34;

/** An option as the help and the man page list it. */
export interface OptionEntry {
  /** Such as `-p, --server-port PORT`. */
  flags: string;
  text: string;
}

/** All options of a command, the common ones last. */
export function optionEntries(command: Command): OptionEntry[] {
  const table: Record<string, Option> = { ...command.options, ...COMMON_OPTIONS };
  return Object.entries(table).map(([name, option]) => ({
    flags: `${option.short ? `-${option.short}, ` : ""}--${name} ${option.value ?? ""}`.trim(),
    text: option.help + (option.default === undefined ? "" : ` (default: ${option.default})`),
  }));
}

/** The text of `--help`; `program` is how the command was called. */
export function helpText(program: string, command: Command): string {
  const options = optionEntries(command).map(({ flags, text }) => {
    const left = `${flags.startsWith("--") ? "      " : "  "}${flags}  `.padEnd(HELP_COLUMN);
    return left + wrap(text, WIDTH - HELP_COLUMN).replaceAll("\n", "\n" + " ".repeat(HELP_COLUMN));
  });
  return [
    `Usage: ${program} [OPTION]... ${command.operands ?? ""}`.trimEnd(),
    wrap(command.description, WIDTH),
    `Options:\n${options.join("\n")}\n`,
  ].join("\n\n");
}

function wrap(text: string, width: number): string {
  return text.replace(new RegExp(`(?=.{${width + 1}})(.{1,${width}}) `, "g"), "$1\n");
}
