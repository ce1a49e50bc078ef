import { PcscContext } from "../../../ffi/pcsc/pcsclite.ts";
import { awaitCard } from "../../frontends/pcsc/card_wait.ts";
import { readerShell } from "../../frontends/pcsc/reader_shell.ts";
import { chooseReader, formatReaders, readerNames } from "../../frontends/pcsc/readers.ts";
import { runShell } from "../../frontends/shell/input.ts";
import { configureLogging } from "../../log/log.ts";
import { print } from "../../log/stdout.ts";
import { within } from "../../time/clock.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { type Command, defineCommand, UsageError } from "../options/options.ts";
import { stopSignal } from "../signals.ts";
import { nonEmpty, seconds } from "../options/value_parsers.ts";

// If we are the application that starts pcscd, a far card may take longer than the driver waits.
const LIST_WAIT_MS = 2000;
const SHELL_WAIT_MS = 5000;
/** Bounds the disconnect, which would otherwise wait for a command that the card still has. */
const CLOSE_MS = 500;

export const command: Command = defineCommand({
  operands: "[READER]",
  description: "Lists pcscd's readers and their cards.\n\n" +
    "With READER (its number, its name or a part of that), sends commands to its card instead. " +
    "Takes one a line from stdin, in hex, or RESET, and prints each answer as an R-APDU line.",
  options: {
    "reader": { short: "r", value: "READER", parse: nonEmpty, help: "The same as READER" },
    "shared": { short: "s", help: "Let other applications use the card meanwhile" },
    "wait": {
      value: "SECONDS",
      parse: seconds(0),
      help: `Wait this long for a card (default: ${SHELL_WAIT_MS / 1000}, ` +
        `or ${LIST_WAIT_MS / 1000} for the list)`,
    },
    ...LOG_OPTIONS,
  },
  async run(values, operands): Promise<number> {
    const [choice, extra] = values.reader ? [values.reader, ...operands] : operands;
    if (extra !== undefined) {
      throw new UsageError(`Unexpected argument "${extra}"; quote a name that has spaces`);
    }
    configureLogging(logSettings(values));
    const context = await PcscContext.open();
    const names = await readerNames(context);
    if (choice === undefined) {
      print(formatReaders(names, await awaitCard(context, names, values.wait ?? LIST_WAIT_MS)));
      return 0;
    }
    const { shell, close } = await readerShell(context, {
      reader: chooseReader(names, choice),
      shared: values.shared,
      waitMs: values.wait ?? SHELL_WAIT_MS,
    });
    stopSignal({ onHangUp: true }).then(() => shell.end(0));
    const code = await runShell(shell);
    await within(CLOSE_MS, close());
    return code;
  },
});
