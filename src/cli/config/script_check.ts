import { errorText } from "../../text/error_text.ts";

/** A word of the shell that needs no expansion: bare, or wholly in quotes. */
const PLAIN_WORD = /^\s*(?:([^\s"'\\$`;&|<>(){}*?[~#]+)|"([^"\\$`]+)"|'([^']+)')(?=[\s;&|]|$)/;
/** Words that run the program named after them. */
const PREFIXES = /^(exec|env|nice|nohup|\w+=.*)$/;
/** Programs whose first argument is a script, which need not be executable. */
const INTERPRETERS = /(^|\/)((ba|da|a|z)?sh|python[\d.]*|perl|lua[\d.]*)$/;
/** As much of a file as Linux reads for its #! line. */
const HEAD_BYTES = 256;

/**
 * Why an event script cannot run, as far as that shows without running it. Only the first program of
 * the command is looked at, and only if its name is written out.
 */
export async function scriptProblem(command: string): Promise<string | undefined> {
  const syntax = await shell("-n", "-c", `${command} event-server-connect`);
  if (!syntax.success) {
    const complaint = new TextDecoder().decode(syntax.stderr).split("\n")[0];
    return `with an event's name after it, sh cannot read it: ${complaint}`;
  }
  const words = leadingWords(command);
  while (words.length > 0 && PREFIXES.test(words[0])) words.shift();
  const [program, argument] = words;
  if (program === undefined || program.startsWith("-")) return undefined;
  if (program.includes("/")) {
    const problem = await fileProblem(program, true);
    if (problem) return problem;
  } else if (!(await shell("-c", 'command -v "$0"', program)).success) {
    return `there is no program "${program}" in PATH; for a file here, write ./${program}`;
  }
  const namesScript = INTERPRETERS.test(program) && argument && !argument.startsWith("-");
  return namesScript ? await fileProblem(argument, false) : undefined;
}

function shell(...args: string[]): Promise<Deno.CommandOutput> {
  return new Deno.Command("/bin/sh", { args, stdin: "null" }).output();
}

function leadingWords(command: string): string[] {
  const words: string[] = [];
  for (let match; (match = PLAIN_WORD.exec(command)); command = command.slice(match[0].length)) {
    words.push(match[1] ?? match[2] ?? match[3]);
  }
  return words;
}

async function fileProblem(path: string, runsItself: boolean): Promise<string | undefined> {
  try {
    const { isFile, mode } = await Deno.stat(path);
    if (!isFile) return `${path} is not a file`;
    if (!runsItself) return undefined;
    if ((mode! & 0o111) === 0) return `${path} is not executable; run chmod +x on it`;
  } catch (error) {
    return `cannot use ${path}: ${errorText(error)}`;
  }
  // A program may be executable without being readable.
  const start = await head(path).catch(() => "");
  const [, interpreter] = /^#![ \t]*([^ \t\n]+)/.exec(start) ?? [];
  if (!interpreter) return undefined;
  if (/^.*\r\n/.test(start)) return `${path} has Windows line ends; run dos2unix on it`;
  const exists = await Deno.stat(interpreter).then(() => true, () => false);
  return exists ? undefined : `${path} needs ${interpreter}, which is missing`;
}

async function head(path: string): Promise<string> {
  using file = await Deno.open(path);
  const bytes = new Uint8Array(HEAD_BYTES);
  return new TextDecoder().decode(bytes.subarray(0, await file.read(bytes) ?? 0));
}
