import { print } from "../../log/stdout.ts";
import type { Report } from "../../client/metrics.ts";
import { askStatus, defaultSocketPaths } from "../../monitor/status_socket.ts";
import type { LinkState } from "../../rspro/uplink.ts";
import { jsonText } from "../../text/json.ts";
import { formatTable } from "../../text/table.ts";
import { MONITOR_OPTIONS } from "../monitor.ts";
import { type Command, defineCommand } from "../options/options.ts";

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

export const command: Command = defineCommand({
  description: 'Shows each slot of a running "osmo-remsim run": its links, mapping, card, ' +
    "counters, round trips and last error.",
  options: {
    "json": { help: "Print JSON instead of a table" },
    "status-socket": { ...MONITOR_OPTIONS["status-socket"], help: "Ask on this Unix socket" },
  },
  async run({ json, "status-socket": path }): Promise<number> {
    const status = await askStatus<Report>(path ? [path] : defaultSocketPaths());
    const rows = status.slots.map((slot) => Object.values(COLUMNS).map((cell) => cell(slot)));
    print(
      json ? jsonText(status, 2) + "\n" : formatTable([Object.keys(COLUMNS), ...rows]),
    );
    return 0;
  },
});
