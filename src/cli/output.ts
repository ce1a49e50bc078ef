// How the commands that ask a server print what they have learnt.
import type { ProblemRow } from "../api/types.ts";
import { writeStderr } from "../log/stderr.ts";
import { print } from "../log/stdout.ts";
import { jsonText } from "../text/json.ts";
import { printable } from "../text/printable.ts";

/** The exit code of a command that has worked, and found something wrong. */
export const EXIT_PROBLEMS = 3;

/** What a command prints, with and without --json. */
export interface Outcome {
  json: object;
  text: string;
}

/** Prints the text, or with --json the value. */
export function printResult(values: { json: boolean }, json: object, text: string): void {
  print(values.json ? `${jsonText(json)}\n` : text);
}

/** Writes one line to stderr. */
export function tell(line: string): void {
  writeStderr(`${printable(line)}\n`);
}

export function warn(line: string): void {
  tell(`Warning: ${line}`);
}

export function problemLine({ where, code, text }: ProblemRow): string {
  return `${where} ${code}: ${text}`;
}

/** Below a table on a terminal, whose states may look healthy, says that there are problems. */
export function pointToProblems(problems: ProblemRow[]): void {
  if (problems.length === 0 || !Deno.stdout.isTerminal()) return;
  tell(`The server knows of ${counted(problems.length, "problem")}; see "osmo-remsim problems".`);
}

/** A time in ISO 8601 without its fraction of a second. */
export function shortTime(time: string): string {
  return time.replace(/\.\d+Z$/, "Z");
}

/** Such as `1 card` or `2 cards`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
