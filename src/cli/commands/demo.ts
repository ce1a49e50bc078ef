import { allAt } from "../../log/levels.ts";
import { configureLogging } from "../../log/log.ts";
import { serveFleet } from "../demo/fleet.ts";
import { tour } from "../demo/tour.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { type Command, defineCommand, UsageError } from "../options/options.ts";
import { wholeNumber } from "../options/value_parsers.ts";
import { stopSignal } from "../signals.ts";

export const command: Command = defineCommand({
  description: "Starts a server and a bank with a software SIM on free loopback ports, and maps " +
    "the SIM by its ICCID. The shell client then reads the SIM's ICCID and IMSI and " +
    "authenticates, over real RSPRO links with TLS. On a terminal it leaves you at the shell's " +
    "prompt.",
  options: {
    "serve": { help: "Keep a small bank and a few clients running, and print the page's address" },
    "rest-port": {
      value: "PORT",
      parse: wholeNumber(0, 0xffff),
      help: "With --serve, the port of the page and the REST API, in place of a free one",
    },
    ...LOG_OPTIONS,
  },
  run(values): Promise<number> {
    const { serve, "rest-port": restPort } = values;
    if (restPort !== undefined && !serve) throw new UsageError("--rest-port needs --serve");
    configureLogging({ ...logSettings(values), levels: values.debug ?? allAt("error") });
    return serve
      ? serveFleet(restPort ?? 0, stopSignal({ onHangUp: true }))
      : tour(stopSignal({ onHangUp: true }));
  },
});
