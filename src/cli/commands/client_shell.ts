import { runShell } from "../../frontends/shell/input.ts";
import { remoteShell } from "../../frontends/shell/remote_shell.ts";
import { configureLogging } from "../../log/log.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { Monitor, MONITOR_OPTIONS } from "../monitor.ts";
import { type Command, defineCommand } from "../options/options.ts";
import { stopSignal } from "../signals.ts";
import { SLOT_OPTIONS, soleSlotSettings } from "../options/slot_options.ts";
import { seconds } from "../options/value_parsers.ts";

export const command: Command = defineCommand({
  description: "Sends commands to a remote SIM. Takes one a line from stdin, in hex, or RESET, " +
    "and prints each answer as an R-APDU line.",
  options: {
    ...SLOT_OPTIONS,
    "wait": {
      value: "SECONDS",
      parse: seconds(0),
      help: "Exit 1 when there is no card for this long (default: wait for ever)",
    },
    "json": { help: "Print a JSON object for each reply and each change of card, one a line" },
    "keep-running": { short: "k", help: "Accepted and ignored" },
    ...MONITOR_OPTIONS,
    ...LOG_OPTIONS,
  },
  async run(values): Promise<number> {
    configureLogging(logSettings(values));
    const { shell, slot } = remoteShell(soleSlotSettings(values), values.wait, values.json);
    stopSignal().then(() => shell.end(0));
    const slots = [{ slot, status: () => slot.status() }];
    await using monitor = new Monitor("shell", () => slots);
    await monitor.serveOrFail(values);
    slot.start();
    const code = await runShell(shell);
    await slot.stop();
    return code;
  },
});
