import { jsonText } from "../text/json.ts";
import { printable } from "../text/printable.ts";
import { priorityPrefix } from "./journal.ts";
import { allAt, type Category, type Level, LEVELS, type LogLevels } from "./levels.ts";
import { describeLossWith, writeStderr } from "./stderr.ts";

/** Writes lines of one category. Secrets must be masked before they get here. */
export interface Log extends Record<Level, (message: string) => void> {
  /** Check this before formatting anything for each command. */
  readonly debugging: boolean;
}

export interface LogSettings {
  /** The default is info throughout. */
  levels?: LogLevels;
  format?: "text" | "json";
  /** Colour is used only on a terminal and without NO_COLOR, and not if this is false. */
  color?: boolean;
  timestamps?: boolean;
}

/** The slot that a line is about. */
interface Origin {
  slot?: string;
  name?: string;
}

const COLORS: Record<Level, number> = { debug: 90, info: 32, notice: 33, error: 31, fatal: 35 };

let settings: Required<LogSettings> | undefined;

/** Whether the log is JSON, so that nothing else may be written to stderr. */
export function logsJson(): boolean {
  return settings?.format === "json";
}

/** Starts logging to stderr, or changes how. Before the first call nothing is logged. */
export function configureLogging({ levels, format, color, timestamps }: LogSettings): void {
  settings = {
    levels: levels ?? allAt("info"),
    format: format ?? "text",
    color: color !== false && !Deno.noColor && Deno.stderr.isTerminal(),
    timestamps: timestamps ?? false,
  };
  describeLossWith((lines, cause) =>
    formatLine("DMAIN", "error", `Dropped ${lines} log lines${cause ? `: ${cause}` : " unread"}`)
  );
}

/** The log of a category. Its lines show `slot` and that slot's `name`, if they are given. */
export function getLog(category: Category, slot?: string, name?: string): Log {
  const at = (level: Level) => (message: string): void => {
    if (settings && LEVELS[level] >= LEVELS[settings.levels[category]]) {
      write(category, level, message, { slot, name });
    }
  };
  return {
    get debugging(): boolean {
      return settings?.levels[category] === "debug";
    },
    debug: at("debug"),
    info: at("info"),
    notice: at("notice"),
    error: at("error"),
    fatal: at("fatal"),
  };
}

/** Logs under DMAIN whatever the levels: for a report that a user asked for, or must not miss. */
export function logAlways(level: Level, message: string): void {
  if (settings) write("DMAIN", level, message);
}

/** Logs why the program ends. `text` may have several lines; `label` starts it unless it is JSON. */
export function logLastWords(label: string, text: string): void {
  text.split("\n").forEach((line, i) => {
    if (logsJson()) write("DMAIN", "fatal", line);
    else writeStderr(`${priorityPrefix("fatal")}${i === 0 ? label : ""}${printable(line)}\n`);
  });
}

function write(category: Category, level: Level, message: string, origin?: Origin): void {
  writeStderr(formatLine(category, level, printable(message), origin));
}

function formatLine(
  category: Category,
  level: Level,
  message: string,
  origin: Origin = {},
): string {
  const { format, color, timestamps } = settings!;
  const priority = priorityPrefix(level), word = level.toUpperCase();
  if (format === "json") {
    const time = new Date().toISOString();
    return `${priority}${jsonText({ time, category, level: word, ...origin, message })}\n`;
  }
  const time = timestamps ? new Date().toISOString() + " " : "";
  const label = color ? `\x1b[${COLORS[level]}m${word}\x1b[0m` : word;
  const tags = [origin.slot, origin.name].map((tag) => tag ? `[${tag}] ` : "").join("");
  return `${priority}${time}${category} ${label} ${tags}${message}\n`;
}
