import { redirectStderr, writeStderr } from "../../log/stderr.ts";
import { MAX_LINE_LENGTH } from "./line_reader.ts";
import type { Shell } from "./shell.ts";

/** Kept in memory only: commands hold PINs. */
const HISTORY_LINES = 200;

const HELP = `Type a command in hex, and the card's answer follows:
  00 a4 00 04 02 3f 00    select the MF
  00 a4 08 0c 02 2f e2    select the ICCID, and
  00 b0 00 00 0a          read it
Other words:
  reset                   power the card down and up
  help                    show this
  quit                    leave (or Ctrl-D)
Up and Down recall earlier lines. A wrong PIN uses up a try, here as anywhere.
`;

/** Runs a shell at a prompt with line editing and history. Resolves to its exit code. */
export async function runPrompt(shell: Shell): Promise<number> {
  const { createInterface } = await import("node:readline");
  const { stdin, stderr } = process;
  const editor = createInterface({
    input: stdin,
    output: stderr,
    prompt: "apdu> ",
    historySize: HISTORY_LINES,
  });
  let open = true;
  const above = (write: () => void): void => {
    if (!open) return write();
    stderr.moveCursor(0, -editor.getCursorPos().rows);
    stderr.write("\r\x1b[J");
    write();
    // To redraw, the editor first moves up by the rows of its prompt, so move down by as many.
    stderr.write("\n".repeat(editor.getCursorPos().rows));
    editor.prompt(true);
  };

  let number = 0;
  editor.on("line", (text) => {
    const word = text.trim().toLowerCase();
    number++;
    if (word === "quit" || word === "exit") return editor.close();
    if (word === "help" || word === "?") writeStderr(HELP);
    else shell.addLine({ number, text: text.length > MAX_LINE_LENGTH ? undefined : text });
    const { full } = shell;
    if (!full) return editor.prompt();
    editor.pause();
    full.then(() => open && editor.prompt());
  });
  // The terminal is raw, so Ctrl-C is a key rather than a signal.
  editor.on("SIGINT", () => shell.end(0));
  editor.on("close", () => {
    open = false;
    stderr.write("\r\x1b[J");
    shell.endInput();
  });
  editor.on("error", () => shell.end(1));

  redirectStderr((text) => above(() => stderr.write(text)));
  writeStderr(`Type a command in hex, or "help".\n`);
  shell.useScreen({ above });
  try {
    return await shell.result;
  } finally {
    editor.close();
    redirectStderr(undefined);
  }
}
