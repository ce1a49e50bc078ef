import { flushStderr } from "../../log/stderr.ts";
import { errorText } from "../../text/error_text.ts";
import { LineReader } from "./line_reader.ts";
import type { Shell } from "./shell.ts";

/** Small, so that the log has room for an error about every line of one read. */
const READ_BYTES = 4096;

/** Feeds stdin to a shell, through a prompt on a terminal. Resolves to the shell's exit code. */
export async function runShell(shell: Shell): Promise<number> {
  if (!shell.isForPrograms && Deno.stdin.isTerminal() && Deno.stderr.isTerminal()) {
    const { runPrompt } = await import("./prompt.ts");
    return runPrompt(shell);
  }
  readLines(shell).catch((error) => shell.end(1, `Cannot read stdin: ${errorText(error)}`));
  return shell.result;
}

async function readLines(shell: Shell): Promise<void> {
  const reader = new LineReader();
  const buffer = new Uint8Array(READ_BYTES);
  for (let length; (length = await Deno.stdin.read(buffer)) !== null;) {
    let allGood = true;
    for (const line of reader.push(buffer.subarray(0, length))) {
      allGood = shell.addLine(line) && allGood;
    }
    if (!allGood) await flushStderr();
    const { full } = shell;
    if (full) await full;
  }
  for (const line of reader.end()) shell.addLine(line);
  shell.endInput();
}
