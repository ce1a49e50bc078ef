import type { Level } from "./levels.ts";

/** syslog's numbers. */
const PRIORITIES: Record<Level, number> = { debug: 7, info: 6, notice: 5, error: 3, fatal: 2 };

let isJournal: boolean | undefined;

/**
 * What starts a line of this level on stderr. systemd's journal takes a leading `<3>` off, and files
 * the line under that priority. Any other stderr gets nothing.
 */
export function priorityPrefix(level: Level): string {
  isJournal ??= stderrIsJournal();
  return isJournal ? `<${PRIORITIES[level]}>` : "";
}

// The variable is inherited even when stderr has been redirected, so it must name this very stream.
function stderrIsJournal(): boolean {
  const stream = Deno.env.get("JOURNAL_STREAM");
  if (!stream) return false;
  try {
    const { dev, ino } = Deno.statSync("/proc/self/fd/2");
    return stream === `${dev}:${ino}`;
  } catch {
    return false;
  }
}
