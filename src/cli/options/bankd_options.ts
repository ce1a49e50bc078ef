import { allAt, parseLevel } from "../../log/levels.ts";
import { type Address, isIpAddress, parseAddress, parseHost } from "../../net/address.ts";
import { DEFAULT_BANKD_PORT, DEFAULT_SERVER_PORT, MAX_ID } from "../../rspro/messages.ts";
import { GSMTAP_PORT } from "../../trace/gsmtap.ts";
import { LOG_OPTIONS } from "./log_options.ts";
import type { OptionTable } from "./options.ts";
import { LISTENER_TLS_OPTIONS } from "./tls_options.ts";
import { nonEmpty, port, wholeNumber } from "./value_parsers.ts";

/** An IP address, since RSPRO carries no names. */
function parseAdvertised(text: string): Address {
  const address = parseAddress(text);
  if (isIpAddress(address.host)) return address;
  throw new Error("expected an IP address and a port, such as 192.0.2.7:9999");
}

export const BANKD_OPTIONS = {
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
    help: "The port for clients; the server's --bankd-port must agree, or use --advertise",
  },
  "advertise": {
    value: "ADDRESS:PORT",
    parse: parseAdvertised,
    help: "Have our own server send clients here, as for a bank behind NAT or several on a host",
  },
  "slots-file": {
    value: "FILE",
    parse: nonEmpty,
    default: "bankd_pcsc_slots.csv",
    help:
      "Rows of bank, slot and a regular expression for the reader's name; SIGHUP reads it again",
  },
  "list-readers": { help: "Print a slots file for the attached readers, and exit" },
  "check": {
    newer: true,
    help: "Check the slots file, or FILE, against the attached readers, and exit",
  },
  "permit-shared-pcsc": { short: "s", help: "Let other programs use the cards too" },
  "pin-guard": {
    newer: true,
    help: "Send no card a PIN that it has refused, and spend a last try only after allow-pin",
  },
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
  "metrics": {
    value: "HOST:PORT",
    parse: (text: string) => parseAddress(text),
    help: "Serve Prometheus metrics at /metrics, and /healthz",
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
} as const satisfies OptionTable;
