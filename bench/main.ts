// Measures the built programs, beside Osmocom's if REMSIM_REF_BIN names their folder.
// ONLY names some of the measures below. modem_start.ts lists the variables that it takes.

import { formatTable } from "../src/text/table.ts";
import { borrow } from "./borrow.ts";
import { explain } from "./explain.ts";
import { growth, memory, rack } from "./footprint.ts";
import { rideOut, tls } from "./links.ts";
import { modem } from "./modem_start.ts";
import { delay } from "./packet_delay.ts";
import { problems } from "./problems.ts";
import { page } from "./page.ts";
import { pcsc, reconnect, start } from "./reactions.ts";
import { type Row, THEIRS } from "./rig.ts";
import { roundTrip } from "./round_trip.ts";

const setting = (name: string, fallback: string) => Deno.env.get(name) || fallback;

function cells({ measure, unit, ours, baseline, limit, relative }: Row) {
  const figure = (value) => value === undefined ? "-" : `${Number(value.toPrecision(3))} ${unit}`;
  const ratio = baseline === undefined ? undefined : ours / baseline;
  const judged = relative ? ratio : ours;
  const target = limit === undefined || judged === undefined
    ? ["-", ""]
    : [`<= ${relative ? `${limit}x` : figure(limit)}`, judged <= limit ? "met" : "MISSED"];
  return [measure, figure(ours), figure(baseline), ratio ? `${ratio.toFixed(2)}x` : "-", ...target];
}

const MEASURES = {
  start,
  roundTrip,
  memory,
  pcsc,
  reconnect,
  rack,
  growth,
  explain,
  tls,
  rideOut,
  problems,
  page,
  borrow,
  modem,
  delay,
};
// Delaying packets needs VDE and /dev/net/tun, so by default it is done only for Osmocom's bankd.
const usual = Object.keys(MEASURES).filter((name) => name !== "delay" || THEIRS);
const names = setting("ONLY", usual.join()).split(",");
const unknown = names.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown) {
  console.error(`There is no measure "${unknown}"; ONLY takes ${Object.keys(MEASURES)}`);
  Deno.exit(2);
}
const rows = [];
for (const name of names) {
  console.error(`Measuring ${name}`);
  rows.push(...(await MEASURES[name]()).map(cells));
}
console.log(
  formatTable([["MEASURE", "OURS", THEIRS ? "C" : "BASELINE", "RATIO", "TARGET"], ...rows]),
);
