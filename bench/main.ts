// Measures the built programs, beside Osmocom's if REMSIM_REF_BIN names their folder.
// TRACE names a start-up, ONLY some of the measures below, and CHART where the chart goes.

import { formatTable } from "../src/text/table.ts";
import { parseTrace } from "../tests/support/trace.ts";
import { drawChart } from "./chart.ts";
import { growth, memory, rack } from "./footprint.ts";
import { rideOut, tls } from "./links.ts";
import { modemStart, modemStartRows } from "./modem_start.ts";
import { pcsc, reconnect, start } from "./reactions.ts";
import { type Row, THEIRS } from "./rig.ts";
import { roundTrip } from "./round_trip.ts";

const setting = (name: string, fallback: string) => Deno.env.get(name) || fallback;

async function modem() {
  const trace = parseTrace(Deno.readTextFileSync(setting("TRACE", "tests/data/startup.txt")));
  const results = await modemStart(trace);
  const chart = drawChart(results, THEIRS ? "C client" : "no read-ahead", trace.steps.length);
  Deno.writeTextFileSync(setting("CHART", "build/startup.svg"), chart);
  return modemStartRows(results);
}

function cells({ measure, unit, ours, baseline, limit, relative }: Row) {
  const figure = (value) => value === undefined ? "-" : `${Number(value.toPrecision(3))} ${unit}`;
  const ratio = baseline === undefined ? undefined : ours / baseline;
  const judged = relative ? ratio : ours;
  const target = limit === undefined || judged === undefined
    ? ["-", ""]
    : [`<= ${relative ? `${limit}x` : figure(limit)}`, judged <= limit ? "met" : "MISSED"];
  return [measure, figure(ours), figure(baseline), ratio ? `${ratio.toFixed(2)}x` : "-", ...target];
}

const MEASURES = { start, roundTrip, memory, pcsc, reconnect, rack, growth, tls, rideOut, modem };
const names = setting("ONLY", Object.keys(MEASURES).join()).split(",");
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
