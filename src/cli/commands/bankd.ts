import { Bankd } from "../../backend/bankd/bankd.ts";
import { softCards } from "../../backend/bankd/cards.ts";
import { pcscCards, readReaderRules } from "../../backend/bankd/pcsc_cards.ts";
import { notifyReady } from "../../monitor/systemd.ts";
import { bankName } from "../../net/tls/names.ts";
import { LISTENER_TLS_OPTIONS, listenerTransport, warnIfExposed } from "../options/tls_options.ts";
import { allAt, parseLevel } from "../../log/levels.ts";
import { configureLogging, getLog, logAlways } from "../../log/log.ts";
import { formatAddress, parseAddress, parseHost } from "../../net/address.ts";
import { DEFAULT_BANKD_PORT, DEFAULT_SERVER_PORT, MAX_ID } from "../../rspro/messages.ts";
import { GSMTAP_PORT } from "../../trace/gsmtap.ts";
import { UdpTracer } from "../../trace/udp.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { defineCommand } from "../options/options.ts";
import { stopSignal } from "../signals.ts";
import { nonEmpty, port, wholeNumber } from "../options/value_parsers.ts";

/** Numbers software cards so that no two banks share one, and bank 1 starts at 0. */
const firstSoftCard = (bankId: number): number => ((bankId + MAX_ID) % (MAX_ID + 1)) * (MAX_ID + 1);

export const command = defineCommand({
  description:
    "Serves the SIM cards in PC/SC readers, or software cards, each to the client that " +
    "the server maps to it.",
  options: {
    "server-host": {
      short: "i",
      value: "HOST",
      parse: parseHost,
      default: "127.0.0.1",
      help: "The server's address or name. Clients are sent to the address that we reach it from",
    },
    "server-port": {
      short: "p",
      value: "PORT",
      parse: port,
      default: String(DEFAULT_SERVER_PORT),
      help: "The server's RSPRO port",
    },
    "bank-id": {
      short: "b",
      value: "ID",
      parse: wholeNumber(0, MAX_ID),
      default: "1",
      help: `This bank's id, 0-${MAX_ID}`,
    },
    "num-slots": {
      short: "n",
      value: "COUNT",
      parse: wholeNumber(1, MAX_ID),
      default: "8",
      help: "The number of slots",
    },
    "component-name": {
      short: "N",
      value: "NAME",
      parse: nonEmpty,
      help: "The name that the server shows for this bank, in place of the host name",
    },
    "bind-ip": {
      short: "I",
      value: "ADDRESS",
      parse: parseHost,
      default: "0.0.0.0",
      help: "Listen here for clients; :: adds IPv6",
    },
    "bind-port": {
      short: "P",
      value: "PORT",
      parse: wholeNumber(0, 0xffff),
      default: String(DEFAULT_BANKD_PORT),
      help: "The port for clients; the server's --bankd-port must agree",
    },
    "slots-file": {
      value: "FILE",
      parse: nonEmpty,
      default: "bankd_pcsc_slots.csv",
      help: "Rows of bank, slot and a regular expression for the reader's name",
    },
    "permit-shared-pcsc": { short: "s", help: "Let other programs use the cards too" },
    "soft-sim": { help: "Serve a software card in every slot, in place of readers" },
    "gsmtap-ip": {
      short: "g",
      value: "HOST[:PORT]",
      parse: (text: string) => parseAddress(text, GSMTAP_PORT),
      help: `Trace commands, PINs included, as GSMTAP to UDP port ${GSMTAP_PORT}`,
    },
    "gsmtap-slot": {
      short: "G",
      value: "SLOT",
      parse: wholeNumber(0, MAX_ID),
      help: "Trace only this slot",
    },
    ...LISTENER_TLS_OPTIONS,
    ...LOG_OPTIONS,
    "log-level": {
      short: "e",
      value: "LEVEL",
      // To Osmocom's programs, 0 means that there is no common level.
      parse: (text: string) => text === "0" ? undefined : allAt(parseLevel(text)),
      help: "One log level for all categories, in place of -d",
    },
  },

  async run(values): Promise<number> {
    const levels = values["log-level"] ?? values.debug;
    configureLogging({ ...logSettings(values), levels });
    const stopped = stopSignal();
    const { "bank-id": bankId, "num-slots": slotCount, "gsmtap-slot": tracedSlot } = values;
    const transport = listenerTransport(values, bankName(bankId));
    const openCard = values["soft-sim"] ? softCards(firstSoftCard(bankId)) : pcscCards(
      await readReaderRules(values["slots-file"], bankId, slotCount),
      values["permit-shared-pcsc"],
    );
    const tracer = values["gsmtap-ip"] && new UdpTracer(values["gsmtap-ip"], getLog("DGSMTAP"));
    const bankd = new Bankd({
      address: { host: values["bind-ip"], port: values["bind-port"] },
      server: { host: values["server-host"], port: values["server-port"] },
      bankId,
      slotCount,
      openCard,
      transport,
      name: values["component-name"],
      tracerFor: (slotNr) => (tracedSlot ?? slotNr) === slotNr ? tracer : undefined,
    });
    warnIfExposed(bankd.address, transport);
    Deno.addSignalListener("SIGUSR1", () => {
      for (const line of bankd.describe()) logAlways("notice", line);
    });
    getLog("DMAIN").info(
      `Bank ${bankId}, slots 0-${slotCount - 1}: listening for clients on ` +
        formatAddress(bankd.address),
    );
    notifyReady();

    await stopped;
    await bankd.close();
    await tracer?.close();
    return 0;
  },
});
