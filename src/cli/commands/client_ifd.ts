import { Helper, refuseReader } from "../../frontends/ifd/helper.ts";
import { defaultIdentity, identityPath } from "../../frontends/ifd/identity_file.ts";
import { configureLogging } from "../../log/log.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { type Command, defaultValues, defineCommand, UsageError } from "../options/options.ts";
import { reportOnSignal } from "../report_on_signal.ts";
import { stopSignal } from "../signals.ts";
import { SLOT_OPTIONS, slotSettings } from "../options/slot_options.ts";

// These options do not apply. DEVICENAME names the server and the slot, and a reader always shows
// its card's own ATR. All helpers get the same options, so they would overwrite one --pcap file.
const {
  "server-ip": _ip,
  "server-host": _host,
  "server-port": _port,
  "client-id": _id,
  "client-slot": _slot,
  "name": _name,
  "atr": _atr,
  "atr-ignore-rspro": _ignore,
  "pcap": _pcap,
  ...READER_OPTIONS
} = SLOT_OPTIONS;

export const command: Command = defineCommand({
  description: "Serves one reader to the pcscd driver, libifd_remsim_client.so, on stdin and " +
    "stdout, and exits when they close. The driver or systemd starts it, with the options in " +
    "OSMO_REMSIM_IFD_OPTIONS. The reader's DEVICENAME gives the client id, the slot and the server. " +
    `Without --identity, it takes ${identityPath("ID")} if that exists.`,
  options: { ...READER_OPTIONS, ...LOG_OPTIONS },
  onUsageError: refuseReader,
  async run(values): Promise<number> {
    if (Deno.stdin.isTerminal()) {
      throw new UsageError(
        'The reader driver starts this; to use a reader, run "osmo-remsim pcsc"',
      );
    }
    configureLogging(logSettings(values));
    const restart = Promise.withResolvers<void>();
    const helper = new Helper(({ clientSlot, server }) => ({
      ...slotSettings({
        ...defaultValues(SLOT_OPTIONS),
        ...values,
        "identity": values.identity ?? defaultIdentity(clientSlot.clientId, restart.resolve),
        "client-id": clientSlot.clientId,
        "client-slot": clientSlot.slotNr,
        "server-host": server.host,
        "server-port": server.port,
      }, true),
      atr: undefined,
    }));
    reportOnSignal(() => helper.statuses());
    // SIGHUP reads the identity again. Without one it must not end the reader.
    Deno.addSignalListener("SIGHUP", () => {});
    await helper.run(Promise.race([stopSignal(), restart.promise]));
    return 0;
  },
});
