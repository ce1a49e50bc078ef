import { logAlways, logsJson } from "../log/log.ts";
import { writeStderr } from "../log/stderr.ts";
import { print } from "../log/stdout.ts";
import { errorText } from "../text/error_text.ts";
import { suggest } from "../text/suggest.ts";
import { formatTable } from "../text/table.ts";
import { VERSION } from "../version.ts";
import { COMMANDS } from "./commands.ts";
import { UsageError } from "./options/options.ts";
import { parseFlags } from "./options/parse_flags.ts";

const NAME = "osmo-remsim";

/** Runs the command that the program's name or first argument picks; resolves to the exit code. */
export async function dispatch(calledAs: string, args: string[]): Promise<number> {
  let name = Object.keys(COMMANDS).find((name) => COMMANDS[name].program === calledAs);
  let program = name ? calledAs : NAME;
  try {
    if (!name) {
      if (args[0] === "help") args = args.length > 1 ? [args[1], "--help"] : ["--help"];
      if (!Object.hasOwn(COMMANDS, args[0])) return withoutCommand(args[0]);
      [name, ...args] = args;
      program = `${NAME} ${name}`;
    }
    const { command } = await COMMANDS[name].load();
    const request = parseFlags(command.options, args);
    if (request.kind === "run") {
      const [extra] = command.operands ? [] : request.operands;
      if (extra !== undefined) throw new UsageError(`Unexpected argument "${extra}"`);
      return await command.run(request.values, request.operands);
    }
    if (request.kind === "help") {
      print((await import("./options/help.ts")).helpText(program, command));
    } // Osmocom's clients all go by one name here.
    else printVersion(COMMANDS[name].program?.replace(/-(st2|shell)$/, "") ?? NAME);
    return 0;
  } catch (error) {
    const usage = error instanceof UsageError;
    const hint = usage ? `Try "${program} --help".\n` : "";
    if (logsJson()) errorText(error).split("\n").forEach((line) => logAlways("fatal", line));
    else writeStderr(`${program}: ${errorText(error)}\n${hint}`);
    return usage ? 2 : 1;
  }
}

function withoutCommand(word: string | undefined): number {
  if (word === undefined) {
    writeStderr(overview());
    return 2;
  }
  if (["-h", "--help"].includes(word)) print(overview());
  else if (["-v", "-V", "--version"].includes(word)) printVersion(NAME);
  else if (word.startsWith("-")) throw new UsageError(`Expected a command before "${word}"`);
  else throw new UsageError(`Unknown command "${word}"${suggest(word, Object.keys(COMMANDS))}`);
  return 0;
}

function printVersion(program: string): void {
  print(`${program} version ${VERSION}\n`);
}

function overview(): string {
  const rows = Object.entries(COMMANDS).map(([name, { summary }]) => [`  ${name}`, summary]);
  return `Usage: ${NAME} COMMAND [OPTION]...\n\n` +
    `Connects modems and PC/SC applications to SIM cards in a remote bank.\n\n` +
    `Commands:\n${formatTable(rows)}\n"${NAME} COMMAND --help" lists a command's options.\n`;
}
