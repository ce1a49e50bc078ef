import type { Log } from "../log/log.ts";

/** Lines that are logged of one run. The rest is read and dropped, so that the script can go on. */
const MAX_LINES = 100;
const MAX_LINE_LENGTH = 1000;

/** Logs what a script prints, a line at a time, until it and all that it started have ended. */
export async function logScriptOutput(output: ReadableStream<Uint8Array>, log: Log): Promise<void> {
  const decoder = new TextDecoder();
  let rest = "", count = 0;
  const say = (line: string): void => {
    if (++count <= MAX_LINES) log.notice(`Event script: ${line.slice(0, MAX_LINE_LENGTH)}`);
    else if (count === MAX_LINES + 1) log.notice("Dropping the rest of the event script's output");
  };
  for await (const chunk of output) {
    if (count > MAX_LINES) continue;
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop()!.slice(0, MAX_LINE_LENGTH);
    lines.forEach(say);
  }
  if (rest) say(rest);
}
