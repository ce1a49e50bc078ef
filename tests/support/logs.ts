/** A Log that keeps its lines, as "level message". */
export function recordingLog() {
  const lines: string[] = [];
  const at = (level) => (message) => void lines.push(`${level} ${message}`);
  const levels = ["debug", "info", "notice", "error", "fatal"].map((level) => [level, at(level)]);
  return { lines, debugging: true, ...Object.fromEntries(levels) };
}
