import {
  configureSync,
  getLogger,
  type Logger,
  type LogLevel,
  type LogRecord,
} from "@logtape/logtape";
import { jsonText } from "../text/json.ts";
import { printable } from "../text/printable.ts";
import { allAt, CATEGORIES, type Category, type Level, type LogLevels } from "./levels.ts";
import { writeStderr } from "./stderr.ts";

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

// LogTape calls the level between info and error "warning".
const toLogTape = (level: Level): LogLevel => level === "notice" ? "warning" : level;
const fromLogTape = (level: LogLevel): Level => level === "warning" ? "notice" : level as Level;
const COLORS: Record<Level, number> = { debug: 90, info: 32, notice: 33, error: 31, fatal: 35 };

const ALWAYS = ["DMAIN", "always"];

let levels: LogLevels | undefined;
let json = false;

/** Whether the log is JSON, so that nothing else may be written to stderr. */
export function logsJson(): boolean {
  return json;
}

/** Starts logging to stderr, or changes how. Before the first call nothing is logged. */
export function configureLogging(settings: LogSettings): void {
  const chosen = levels = settings.levels ?? allAt("info");
  json = settings.format === "json";
  const color = settings.color !== false && !Deno.noColor && Deno.stderr.isTerminal();
  const format = (category: string, level: Level, message: string, slot?: string): string => {
    if (json) {
      const time = new Date().toISOString();
      return jsonText({ time, category, level: level.toUpperCase(), slot, message }) + "\n";
    }
    const time = settings.timestamps ? new Date().toISOString() + " " : "";
    const label = color
      ? `\x1b[${COLORS[level]}m${level.toUpperCase()}\x1b[0m`
      : level.toUpperCase();
    return `${time}${category} ${label} ${slot ? `[${slot}] ` : ""}${message}\n`;
  };

  let dropped = 0;
  const stderr = ({ category, level, properties }: LogRecord): void => {
    const { message, slot } = properties as { message: string; slot?: string };
    const gap = dropped ? format("DMAIN", "error", `Dropped ${dropped} log lines unread`) : "";
    const line = format(category[0], fromLogTape(level), printable(message), slot);
    dropped = writeStderr(gap + line) ? 0 : dropped + 1;
  };
  configureSync({
    reset: true,
    sinks: { stderr },
    loggers: [
      { category: ["logtape", "meta"], lowestLevel: null },
      { category: ALWAYS, lowestLevel: "debug", sinks: ["stderr"], parentSinks: "override" },
      ...CATEGORIES.map((category) => (
        { category, lowestLevel: toLogTape(chosen[category]), sinks: ["stderr"] }
      )),
    ],
  });
}

/** The log of a category. Lines name `slot`, if given. */
export function getLog(category: Category, slot?: string): Log {
  const logger = getLogger(category);
  const at = (level: Level) => (message: string): void => emit(logger, level, message, slot);
  return {
    get debugging(): boolean {
      return levels?.[category] === "debug";
    },
    debug: at("debug"),
    info: at("info"),
    notice: at("notice"),
    error: at("error"),
    fatal: at("fatal"),
  };
}

/** Logs under DMAIN whatever the levels: for what a user asked for, or must hear. */
export function logAlways(level: Level, message: string): void {
  emit(getLogger(ALWAYS), level, message);
}

// A record of our own is not searched for placeholders. Nor has it the getters of LogTape's, which
// V8 puts in its old generation, where they pile up until a rare full collection.
function emit(logger: Logger, name: Level, message: string, slot?: string): void {
  const level = toLogTape(name);
  if (!logger.isEnabledFor(level)) return;
  const record = {
    category: logger.category,
    level,
    message: [message],
    rawMessage: message,
    timestamp: Date.now(),
    properties: { message, slot },
  };
  logger.emit(record);
}
