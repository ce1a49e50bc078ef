import type { SlotStatus } from "./slot_status.ts";
import { Exposition, type Sample } from "../monitor/exposition.ts";
import type { MetricsSource } from "../monitor/metrics_server.ts";

/** A slot's status; `usb` is there for a slot on a board, and null while that is missing. */
export type Report = SlotStatus & {
  usb?: { path: string; interface: number; firmware: string | null } | null;
};

/** Name, help, and a slot's value if it has one. Names that end in _total are counters. */
const METRICS: [string, string, (slot: Report) => Sample][] = [
  ["server_connected", "Whether the server link is up.", (s) => s.server.state === "CONNECTED"],
  ["bankd_connected", "Whether the bankd link is up.", (s) => s.bankd.state === "CONNECTED"],
  ["mapped", "Whether the server has mapped a card to the slot.", (s) => s.mapping !== null],
  ["board_attached", "Whether the board is there.", (s) => s.usb === undefined ? null : !!s.usb],
  ["card_inserted", "Whether the modem has its remote card.", (s) => s.atr !== null],
  ["card_powered", "Whether the modem powers the card.", (s) => s.power !== "off"],
  ["commands_total", "Commands for the card.", (s) => s.commands],
  ["command_errors_total", "Commands that got no answer.", (s) => s.errors],
  ["read_ahead_hits_total", "Commands that had been sent ahead.", (s) => s.readAhead?.hits],
  ["read_ahead_misses_total", "Commands sent ahead in vain.", (s) => s.readAhead?.misses],
  ["riding_out", "Whether the card is kept through an outage now.", (s) => s.rideOut?.riding],
  ["outages_ridden_out_total", "Outages that the session outlived.", (s) => s.rideOut?.riddenOut],
  ["outages_lost_total", "Outages that ended the session.", (s) => s.rideOut?.lost],
];

/** The slots in Prometheus's text format. */
export function formatMetrics(slots: Report[]): string {
  const out = new Exposition();
  for (const [name, help, value] of METRICS) {
    out.family(name, help);
    for (const slot of slots) out.sample(name, { slot: slot.slot }, value(slot));
  }
  out.family("round_trip_seconds", "From a command to its answer.", "summary");
  for (const { slot, roundTrip: { p50Ms, p99Ms, sumMs, count } } of slots) {
    out.sample("round_trip_seconds", { slot, quantile: "0.5" }, p50Ms && p50Ms / 1000);
    out.sample("round_trip_seconds", { slot, quantile: "0.99" }, p99Ms && p99Ms / 1000);
    out.sample("round_trip_seconds_sum", { slot }, sumMs / 1000);
    out.sample("round_trip_seconds_count", { slot }, count);
  }
  out.family("slot_problems", "The problems that a slot has now, by code.");
  for (const { slot, problems } of slots) {
    for (const { code } of problems) out.sample("slot_problems", { slot, code }, 1);
  }
  return out.toString();
}

/** What a client serves of its slots. */
export function slotMetrics(reports: () => Report[]): MetricsSource {
  return {
    metrics: () => formatMetrics(reports()),
    health(): string {
      const slots = reports();
      return `${
        slots.filter(({ atr }) => atr !== null).length
      } of ${slots.length} slots have a card`;
    },
  };
}
