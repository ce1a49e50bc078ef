import { priorityPrefix } from "../log/journal.ts";
import { flushStderr, writeStderr } from "../log/stderr.ts";
import { print } from "../log/stdout.ts";
import { errorText } from "../text/error_text.ts";
import { printable } from "../text/printable.ts";
import { suggest } from "../text/suggest.ts";
import { formatTable } from "../text/table.ts";
import { VERSION } from "../version.ts";
import type { CommandEntry } from "./commands.ts";

const NAME = "osmo-remsim";

type Commands = Record<string, Omit<CommandEntry, "load">>;

/** A command, as the user has called it. */
export interface Call {
  /** Its key in the table of commands. */
  name: string;
  /** What messages and the help call it, such as `osmo-remsim run`. */
  program: string;
  /** What `--version` calls it. */
  product: string;
  args: string[];
}

/**
 * The command that the program's name or first argument picks. If they pick none, this prints the
 * overview, the version or an error, and ends the process.
 */
export async function pickCommand(commands: Commands): Promise<Call> {
  const calledAs = ownName();
  const implied = Object.keys(commands).find((name) => commands[name].program === calledAs);
  let words = implied ? [implied, ...Deno.args] : Deno.args;
  if (words[0] === "help") words = words.length > 1 ? [words[1], "--help"] : ["--help"];
  const [name, ...args] = words;
  if (Object.hasOwn(commands, name)) {
    // Osmocom's clients all report their version under one name.
    const product = commands[name].program?.replace(/-(st2|shell)$/, "") ?? NAME;
    return { name, program: implied ? calledAs : `${NAME} ${name}`, product, args };
  }
  let code = 1;
  try {
    code = withoutCommand(commands, name);
  } catch (error) {
    complain(errorText(error));
  }
  await flushStderr();
  Deno.exit(code);
}

/** The name that we were started under. The self-unpacking file passes it on, as exec loses it. */
function ownName(): string {
  const path = Deno.build.standalone ? process.argv0 : Deno.env.get("OSMO_REMSIM_CALLED_AS") ?? "";
  return path.slice(path.lastIndexOf("/") + 1);
}

/** Answers a first argument that is no command. Returns the exit code. */
function withoutCommand(commands: Commands, word: string | undefined): number {
  if (word === undefined) {
    writeStderr(overview(commands));
    return 2;
  }
  const wantsHelp = ["-h", "--help"].includes(word);
  if (wantsHelp || ["-v", "-V", "--version"].includes(word)) {
    print(wantsHelp ? overview(commands) : `${NAME} version ${VERSION}\n`);
    return 0;
  }
  if (word.startsWith("-")) complain(`Expected a command before "${word}"`);
  else complain(`Unknown command "${word}"${suggest(word, Object.keys(commands))}`);
  writeStderr(`Try "${NAME} --help".\n`);
  return 2;
}

function complain(problem: string): void {
  writeStderr(`${priorityPrefix("fatal")}${NAME}: ${printable(problem)}\n`);
}

function overview(commands: Commands): string {
  const rows = Object.entries(commands).map(([name, { summary }]) => [`  ${name}`, summary]);
  return `Usage: ${NAME} COMMAND [OPTION]...\n\n` +
    `Connects modems and PC/SC applications to SIM cards in a remote bank.\n\n` +
    `Commands:\n${formatTable(rows)}\n"${NAME} COMMAND --help" lists a command's options.\n`;
}
