import type { Report } from "../../client/metrics.ts";
import { print } from "../../log/stdout.ts";
import type { LinkState } from "../../rspro/uplink.ts";
import { jsonText } from "../../text/json.ts";
import { printable } from "../../text/printable.ts";
import { formatTable } from "../../text/table.ts";
import { type Command, defineCommand } from "../options/options.ts";
import { findClients, SOCKET_OPTION } from "../running_clients.ts";

const link = ({ state, encrypted }: { state: LinkState; encrypted: boolean }): string =>
  state === "CONNECTED" ? (encrypted ? "up,tls" : "up") : state === "INIT" ? "-" : "down";
const milliseconds = (ms: number | null): string => ms === null ? "-" : `${ms.toFixed(1)}ms`;

const COLUMNS: Record<string, (slot: Report) => string | number> = {
  "SLOT": ({ slot }) => slot,
  "USB": ({ usb }) => usb ? `${usb.path}:${usb.interface}` : usb === null ? "missing" : "-",
  "SERVER": ({ server }) => link(server),
  "BANKD": ({ bankd, rideOut }) => rideOut?.riding ? "riding-out" : link(bankd),
  "MAPPING": ({ mapping }) => mapping ?? "-",
  "ATR": ({ atr }) => atr ?? "-",
  "POWER": ({ power }) => power,
  "COMMANDS": ({ commands }) => commands,
  "ERRORS": ({ errors }) => errors,
  "P50": ({ roundTrip }) => milliseconds(roundTrip.p50Ms),
  "P99": ({ roundTrip }) => milliseconds(roundTrip.p99Ms),
  "HITS/MISSES": ({ readAhead }) => readAhead ? `${readAhead.hits}/${readAhead.misses}` : "-",
  "FIRMWARE": ({ usb }) => usb?.firmware ?? "-",
  "LAST ERROR": ({ lastError }) =>
    lastError ? `${lastError.time.replace(/\.\d+/, "")} ${lastError.text}` : "-",
};

/**
 * What a person sees below the table, whose columns are fixed: which SIM each slot has, and its
 * problems. A client of an earlier release tells neither.
 */
function details(slots: Report[]): string {
  const cards = slots.filter(({ name, iccid, imsi }) => name || iccid || imsi)
    .map(({ slot, name, iccid, imsi }) => [slot, name ?? "-", iccid ?? "-", imsi ?? "-"]);
  const problems = slots.flatMap(({ slot, name, problems = [] }) =>
    problems.map(({ code, text }) => `${slot}${name ? ` (${name})` : ""} ${code}: ${text}`)
  );
  return [
    cards.length > 0 && formatTable([["SLOT", "NAME", "ICCID", "IMSI"], ...cards]),
    problems.map((line) => `${printable(line)}\n`).join(""),
  ].filter(Boolean).map((paragraph) => `\n${paragraph}`).join("");
}

export const command: Command = defineCommand({
  description: "Shows each slot of the clients that this user runs on this host: its links, " +
    "mapping, card, counters, round trips and last error. On a terminal, and with --json, it also " +
    "shows names, ICCIDs, IMSIs and problems.",
  options: { "json": { help: "Print JSON instead of a table" }, ...SOCKET_OPTION },
  async run({ json, "status-socket": socket }): Promise<number> {
    const { clients, failures } = await findClients(socket);
    const slots = clients.flatMap(({ slots }) => slots);
    if (json) {
      const [{ version, pid }] = clients;
      const each = clients.map(({ slots, ...client }) => ({
        ...client,
        slots: slots.map(({ slot }) => slot),
      }));
      print(jsonText({ version, pid, slots, clients: each }, 2) + "\n");
    } else {
      const rows = slots.map((slot) => Object.values(COLUMNS).map((cell) => cell(slot)));
      print(formatTable([Object.keys(COLUMNS), ...rows]));
      if (Deno.stdout.isTerminal()) print(details(slots));
    }
    if (failures.length > 0) throw new Error(failures.join("\n"));
    return 0;
  },
});
