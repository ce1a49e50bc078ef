import { type Log, logsJson } from "../log/log.ts";
import { writeStderr } from "../log/stderr.ts";

/** Lines of one run that enter a JSON log. The rest is read and dropped, so the script can go on. */
const MAX_LOGGED_LINES = 100;
const MAX_LOGGED_LENGTH = 1000;
/** A line that has no end yet is cut to this length. */
const MAX_LINE_LENGTH = 64 * 1024;

/**
 * Passes on what a script prints, in whole lines, until it and all that it started have ended: to
 * stderr as it is, or as notices if the log is JSON. It reads on whatever becomes of stderr.
 */
export async function relayScriptOutput(
  output: ReadableStream<Uint8Array>,
  log: Log,
): Promise<void> {
  let logged = 0;
  const relay = (lines: string[]): void => {
    if (!logsJson()) return writeStderr(`${lines.join("\n")}\n`);
    for (const line of lines.slice(0, MAX_LOGGED_LINES + 1 - logged)) {
      log.notice(
        ++logged > MAX_LOGGED_LINES
          ? "Dropping the rest of the event script's output"
          : `Event script: ${line.slice(0, MAX_LOGGED_LENGTH)}`,
      );
    }
  };
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of output) {
    if (logged > MAX_LOGGED_LINES) continue;
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop()!.slice(0, MAX_LINE_LENGTH);
    if (lines.length > 0) relay(lines);
  }
  if (rest) relay([rest]);
}
