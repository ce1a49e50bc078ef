// A command's options are one table, which feeds parsing, --help, the configuration file, the man
// page and completion.

/** One option; its key in the table is its long name. */
export interface Option<T = unknown> {
  short?: string;
  help: string;
  /** The value's name in the help, such as `PORT`. An option without one is a switch. */
  value?: string;
  /** Reads the value, or throws an Error that says what was expected. */
  parse?: (text: string) => T;
  /** The value's text when the option is not given. */
  default?: string;
  /** A configuration file gives the value as a number, not as a string. */
  numeric?: boolean;
  /** Each use adds a value. Otherwise the last one wins. */
  repeat?: boolean;
  /**
   * Its name starts like that of an older option. An abbreviation that fits both means the older
   * one, so that adding this option breaks no command line.
   */
  newer?: boolean;
}

export type OptionTable = Record<string, Option>;

type OptionValue<O> = O extends { parse: (text: string) => infer T }
  ? O extends { repeat: true } ? T[] : O extends { default: string } ? T : T | undefined
  : boolean;

/** What a table's options were set to. */
export type Values<Table extends OptionTable> = { [Name in keyof Table]: OptionValue<Table[Name]> };

/** A bad flag or value; the program exits 2. Any other error exits 1. */
export class UsageError extends Error {
  override name = "UsageError";
}

/** A subcommand. Every one also takes -h, and -v or -V for the version. */
export interface Command<Table extends OptionTable = OptionTable> {
  /** The words that it takes besides options, such as `FILE`. Without this it takes none. */
  operands?: string;
  /** Paragraphs for the help and the man page. */
  description: string;
  options: Table;
  /** Resolves to the exit code. */
  run(values: Values<Table>, operands: string[]): Promise<number>;
  /** Is called when it has been given wrong arguments, before the error is printed. */
  onUsageError?(): void;
}

/** Ties a command's `run` to the types of its options. */
export function defineCommand<const Table extends OptionTable>(
  command: Command<Table>,
): Command<Table> {
  return command;
}

/** The values of a table when no option is given. */
export function defaultValues<Table extends OptionTable>(table: Table): Values<Table> {
  const initial = ({ parse, repeat, default: text }: Option): unknown =>
    !parse ? false : repeat ? [] : text === undefined ? undefined : parse(text);
  const entries = Object.entries(table).map(([name, option]) => [name, initial(option)]);
  return Object.fromEntries(entries) as Values<Table>;
}
