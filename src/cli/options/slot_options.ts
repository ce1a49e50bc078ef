import { CommandHistoryStores } from "../../client/read_ahead/command_history_store.ts";
import { DEFAULT_COMMAND_TIMEOUT_MS, slotLog } from "../../client/slot_runner.ts";
import type { SlotSettings } from "../../client/slot_types.ts";
import { MAX_ATR_LENGTH, parseAtr } from "../../iso7816/atr.ts";
import { getLog } from "../../log/log.ts";
import { parseAddress, parseHost } from "../../net/address.ts";
import { ProblemSet } from "../../problems/problem_set.ts";
import { DEFAULT_SERVER_PORT, MAX_ID } from "../../rspro/messages.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { parseHex } from "../../text/hex.ts";
import { printable } from "../../text/printable.ts";
import { systemClock } from "../../time/clock.ts";
import { checkCapturePath } from "../../trace/capture_file.ts";
import { Captures } from "../../trace/captures.ts";
import { GSMTAP_PORT, type Tracer } from "../../trace/gsmtap.ts";
import { UdpTracer } from "../../trace/udp.ts";
import type { OptionTable, Values } from "./options.ts";
import { clientName } from "../../net/tls/names.ts";
import { Identities, type IdentityUse } from "../identities.ts";
import { IDENTITY_OPTION } from "./tls_options.ts";
import { nonEmpty, port, seconds, wholeNumber } from "./value_parsers.ts";

export const DEFAULT_SERVER = "127.0.0.1";
const MAX_NAME_BYTES = 128;

function parseName(text: string): string {
  const name = nonEmpty(text).trim();
  if (printable(name) !== name) throw new Error("it has a control character or an invisible one");
  if (/^C?\d+:\d+$/i.test(name)) throw new Error("it would be taken for a slot's number");
  if (name.startsWith("-")) throw new Error("it would be taken for a flag");
  if (new TextEncoder().encode(name).length > MAX_NAME_BYTES) {
    throw new Error(`it has more than ${MAX_NAME_BYTES} bytes`);
  }
  return name;
}

function parseId(text: string): number {
  if (Number(text) > MAX_ID) {
    throw new Error(`the protocol stops at ${MAX_ID}, although older manuals say 65535`);
  }
  return wholeNumber(0, MAX_ID)(text);
}

function parseAtrOption(text: string): Uint8Array {
  const atr = parseHex(text);
  if (atr.length >= 2 && atr.length <= MAX_ATR_LENGTH) return atr;
  throw new Error(`an ATR has 2-${MAX_ATR_LENGTH} bytes, not ${atr.length}`);
}

/** The options of one remote SIM, whichever frontend it has. */
export const SLOT_OPTIONS = {
  "server-ip": {
    short: "i",
    value: "HOST",
    parse: parseHost,
    help: `The server's address or name (default: ${DEFAULT_SERVER})`,
  },
  "server-host": {
    short: "s",
    value: "HOST",
    parse: parseHost,
    help: "The same. With both, -s is the server and -i gets GSMTAP, as in old command lines",
  },
  "server-port": {
    short: "p",
    value: "PORT",
    parse: port,
    numeric: true,
    default: `${DEFAULT_SERVER_PORT}`,
    help: "The server's RSPRO port",
  },
  "client-id": {
    short: "c",
    value: "ID",
    parse: parseId,
    numeric: true,
    default: "0",
    help: "Client id, 0-1023",
  },
  "client-slot": {
    short: "n",
    value: "SLOT",
    parse: parseId,
    numeric: true,
    default: "0",
    help: "Slot number, 0-1023",
  },
  "name": {
    value: "NAME",
    parse: parseName,
    help: "A name for the slot, such as modem1, for commands, logs, scripts and the server",
  },
  ...IDENTITY_OPTION,
  "atr": {
    short: "a",
    value: "HEX",
    parse: parseAtrOption,
    default: "3b00",
    help: "The ATR until the bankd's arrives",
  },
  "atr-ignore-rspro": { short: "r", help: "Acknowledge the bankd's ATR, but keep that of -a" },
  "atr-compat": { help: "Rewrite the card's ATR to offer only T=0 at the default speed" },
  "read-ahead": { help: "Send the commands that usually come next ahead, to save round trips" },
  "read-ahead-file": {
    newer: true,
    value: "FILE",
    parse: nonEmpty,
    help: "Keep what --read-ahead learns in FILE, across restarts",
  },
  "ride-out": {
    newer: true,
    value: "SECONDS",
    parse: seconds(0),
    numeric: true,
    default: "0",
    help: "Keep the card through an outage of the bankd link this long; 0 is off",
  },
  "command-timeout": {
    value: "SECONDS",
    parse: seconds(0.001),
    numeric: true,
    default: `${DEFAULT_COMMAND_TIMEOUT_MS / 1000}`,
    help: "Fail a command, and reconnect, when the card takes longer",
  },
  "event-script": {
    short: "e",
    value: "COMMAND",
    parse: nonEmpty,
    help: "Run COMMAND CAUSE on each event",
  },
  "gsmtap-ip": {
    short: "g",
    value: "HOST[:PORT]",
    parse: (text: string) => parseAddress(text, GSMTAP_PORT),
    help: `Send every command, PINs included, as GSMTAP to UDP port ${GSMTAP_PORT}`,
  },
  "pcap": {
    value: "FILE",
    parse: nonEmpty,
    help: "Write every command, PINs included, to a capture file",
  },
} as const satisfies OptionTable;

/** What the slots of one process share. */
export class SharedBySlots {
  readonly captures: Captures = new Captures();
  readonly problems: ProblemSet = new ProblemSet(systemClock, getLog("DMAIN"));
  readonly heldSlots: Set<string> = new Set();
  readonly identities: Identities = new Identities();
  readonly orders: CommandHistoryStores = new CommandHistoryStores();
}

/** The identity that a slot's options name, if any. */
export function identityOf(values: Values<typeof SLOT_OPTIONS>): IdentityUse | undefined {
  const { identity: path, "client-id": clientId } = values;
  return path ? { path, name: clientName(clientId) } : undefined;
}

/**
 * Turns options into a slot's settings, opening its traces and warning of an odd ATR. Slots that
 * share a log are `named`, and those that share a process pass the same `shared`.
 */
export function slotSettings(
  values: Values<typeof SLOT_OPTIONS>,
  named = false,
  shared = new SharedBySlots(),
): SlotSettings {
  const { "server-host": host, "server-ip": ip, atr } = values;
  const clientSlot = { clientId: values["client-id"], slotNr: values["client-slot"] };
  const { name } = values, label = { clientSlot, named, name };

  const { problem, offersT0 } = parseAtr(atr);
  const oddity = problem ?? (offersT0 ? undefined : "it offers no T=0");
  if (oddity) slotLog("DMAIN", label).notice(`Warning: the ATR ${atr.toHex()} is odd: ${oddity}`);

  const identity = identityOf(values);
  const transport = identity && shared.identities.transport(identity);

  const tracers: Tracer[] = [];
  // A rack keeps trying instead: its other modems must not wait for one slot's capture.
  if (values.pcap && !named) checkCapturePath(values.pcap);
  const log = slotLog("DGSMTAP", label);
  if (values.pcap) {
    const problems = shared.problems.at(clientSlotName(clientSlot), slotLog("DMAIN", label));
    tracers.push(shared.captures.open(values.pcap, { source: clientSlot, log, problems }));
  }
  const gsmtap = values["gsmtap-ip"] ?? (host && ip ? { host: ip, port: GSMTAP_PORT } : undefined);
  if (gsmtap) tracers.push(new UdpTracer(gsmtap, log));

  return {
    server: { host: host ?? ip ?? DEFAULT_SERVER, port: values["server-port"] },
    ...label,
    problems: shared.problems,
    heldSlots: shared.heldSlots,
    atr,
    ignoreCardAtr: values["atr-ignore-rspro"],
    atrCompat: values["atr-compat"],
    commandTimeoutMs: values["command-timeout"],
    readAhead: values["read-ahead"],
    historyStore: values["read-ahead"] ? shared.orders.open(values["read-ahead-file"]) : undefined,
    rideOutMs: values["ride-out"],
    eventScript: values["event-script"],
    tracers,
    transport,
  };
}

/** The settings of a process's only slot. From now on, SIGHUP reopens its capture, if it has one. */
export function soleSlotSettings(values: Values<typeof SLOT_OPTIONS>): SlotSettings {
  const shared = new SharedBySlots();
  if (values.pcap) Deno.addSignalListener("SIGHUP", () => shared.captures.reopen());
  return slotSettings(values, false, shared);
}
