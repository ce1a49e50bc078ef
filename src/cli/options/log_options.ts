import { parseLogLevels } from "../../log/levels.ts";
import type { LogSettings } from "../../log/log.ts";
import type { OptionTable, Values } from "./options.ts";
import { oneOf } from "./value_parsers.ts";

/** The options of every command that logs. */
export const LOG_OPTIONS = {
  "debug": {
    short: "d",
    value: "LOGOPT",
    parse: parseLogLevels,
    help: "Log levels, such as DMAIN,1:DRSPRO,5 (1 debug, 3 info, 5 notice, 7 error, 8 fatal); " +
      "categories left out show errors only",
  },
  "disable-color": { short: "L", help: "Log without colour" },
  "timestamp": { short: "T", help: "Start each log line with the time" },
  "log-format": {
    value: "FORMAT",
    parse: oneOf("text", "json"),
    default: "text",
    help: "Log as text or as json lines",
  },
} as const satisfies OptionTable;

/** What those options ask of configureLogging. */
export function logSettings(values: Values<typeof LOG_OPTIONS>): LogSettings {
  return {
    levels: values.debug,
    color: !values["disable-color"],
    format: values["log-format"],
    timestamps: values.timestamp,
  };
}
