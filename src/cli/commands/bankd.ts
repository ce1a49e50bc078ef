import { Bankd } from "../../bankd/bankd.ts";
import { softCards } from "../../bankd/cards.ts";
import { PcscCards } from "../../bankd/pcsc/pcsc_cards.ts";
import type { ReaderRule } from "../../bankd/slots_csv.ts";
import { type BankRules, readBankRules, type SlotsFile } from "../../bankd/slots_file.ts";
import { configureLogging, getLog, logAlways } from "../../log/log.ts";
import { bankdMetrics } from "../../bankd/metrics.ts";
import { serveMetrics } from "../../monitor/metrics_server.ts";
import { notifyReady } from "../../monitor/systemd.ts";
import { formatAddress } from "../../net/address.ts";
import { checkIdentity } from "../../net/tls/identity_checks.ts";
import { bankName } from "../../net/tls/names.ts";
import { MAX_ID } from "../../rspro/messages.ts";
import { errorText } from "../../text/error_text.ts";
import { UdpTracer } from "../../trace/udp.ts";
import { BANKD_OPTIONS } from "../options/bankd_options.ts";
import { logSettings } from "../options/log_options.ts";
import { defineCommand, UsageError, type Values } from "../options/options.ts";
import { listenerTransport, warnIfExposed } from "../options/tls_options.ts";
import { onReloadSignal, stopSignal } from "../signals.ts";
import { checkSlotsFile, listReaders } from "./bankd_readers.ts";

const log = getLog("DMAIN");

/** Numbers software cards so that no two banks share one, and bank 1 starts at 0. */
const firstSoftCard = (bankId: number): number => ((bankId + MAX_ID) % (MAX_ID + 1)) * (MAX_ID + 1);

export const command = defineCommand({
  operands: "[FILE]",
  description:
    "Serves the SIM cards in PC/SC readers, or software cards, each to the client that " +
    "the server maps to it, and tells the server which card is in which slot.",
  options: BANKD_OPTIONS,

  async run(values, operands): Promise<number> {
    const levels = values["log-level"] ?? values.debug;
    configureLogging({ ...logSettings(values), levels });
    const stray = operands.at(values.check ? 1 : 0);
    if (stray !== undefined) throw new UsageError(`Unexpected argument "${stray}"`);
    if (values.check && values["list-readers"]) {
      throw new UsageError("Use --check or --list-readers, not both");
    }
    const file = {
      path: operands.at(0) ?? values["slots-file"],
      bankId: values["bank-id"],
      slotCount: values["num-slots"],
    };
    if (values["list-readers"]) await listReaders(file);
    else if (values.check) {
      if (values.identity) checkIdentity(values.identity, bankName(file.bankId));
      listenerTransport(values, bankName(file.bankId));
      if (!values["soft-sim"]) await checkSlotsFile(file);
    } else await serve(values, file);
    return 0;
  },
});

async function serve(values: Values<typeof BANKD_OPTIONS>, file: SlotsFile): Promise<void> {
  const stopped = stopSignal();
  const { bankId, slotCount } = file;
  const { "gsmtap-slot": tracedSlot, "permit-shared-pcsc": shared } = values;
  const transport = listenerTransport(values, bankName(bankId));
  const starting = values["soft-sim"]
    ? Promise.resolve(undefined)
    : readBankRules(file).then(logRules).then((rules) =>
      new PcscCards({ slotCount, rules, shared })
    );
  reloadOnSignal(file, starting);
  const readers = await starting;
  const tracer = values["gsmtap-ip"] && new UdpTracer(values["gsmtap-ip"], getLog("DGSMTAP"));
  const bankd = new Bankd({
    address: { host: values["bind-ip"], port: values["bind-port"] },
    advertise: values.advertise,
    server: { host: values["server-host"], port: values["server-port"] },
    bankId,
    slotCount,
    openCard: readers?.openCard ?? softCards(firstSoftCard(bankId)),
    watchReaders: readers?.watchReaders,
    hasPinGuard: values["pin-guard"],
    transport,
    name: values["component-name"],
    tracerFor: (slotNr) => (tracedSlot ?? slotNr) === slotNr ? tracer : undefined,
  });
  await using _metrics = values.metrics && serveMetrics(values.metrics, bankdMetrics(bankd));
  warnIfExposed(bankd.address, transport);
  Deno.addSignalListener("SIGUSR1", () => {
    for (const line of bankd.describe()) logAlways("notice", line);
  });
  log.info(
    `Bank ${bankId}, slots 0-${slotCount - 1}: listening for clients on ` +
      formatAddress(bankd.address),
  );
  notifyReady();

  await stopped;
  await bankd.close();
  readers?.close();
  await tracer?.close();
}

function logRules({ rules, warnings, note }: BankRules): Map<number, ReaderRule> {
  for (const { slotNr, source } of rules.values()) {
    log.info(`Slot ${slotNr} is the reader that matches "${source}"`);
  }
  if (note) log.info(note);
  for (const warning of warnings) log[rules.size === 0 ? "error" : "notice"](warning);
  return rules;
}

/** Reads the slots file again on each SIGHUP: after the start, and one reading at a time. */
function reloadOnSignal(file: SlotsFile, starting: Promise<PcscCards | undefined>): void {
  let last = starting.catch(() => undefined);
  onReloadSignal(() => {
    last = last.then(async (readers) => {
      if (!readers) return undefined;
      try {
        const read = await readBankRules(file);
        // A failed `--list-readers >FILE` leaves a blank file, which must not cost every card.
        if (read.isBlank) {
          throw new Error(`${file.path} is empty; to drop all rows, leave a comment`);
        }
        readers.setRules(logRules(read));
        log.info(`Read ${file.path} again`);
      } catch (error) {
        log.error(`${errorText(error)}; the rows that were read before stay`);
      }
      return readers;
    });
  });
}
