// How fast the server's page answers with 2,000 peers, 1,000 labelled cards and a full history.
// Each action is timed until its result is drawn: by the clock, and in CPU time of Chromium's main
// thread. The run fails if an action takes longer than half a second.

import assert from "node:assert/strict";
import { MAX_HISTORY_ROWS } from "../src/api/types.ts";
import { formatTable } from "../src/text/table.ts";
import { startBrowser } from "../tests/server/page/browser.ts";
import { bigSite, iccid } from "../tests/server/page/site.ts";

const ROUNDS = 5;
const LIMIT_MS = 500;
/** With the site's ten banks, these make 2,000 peers. */
const MODEMS = 1990;
const PROBLEMS = 50;

await using browser = await startBrowser();
await using site = await bigSite(MODEMS);

const labels = Array.from({ length: 1000 }, (_, index) => [
  iccid(index % 100, 1 + Math.floor(index / 100)),
  { country: index % 50 ? "DE" : "FR", operator: "Example Mobile" },
]);
await site.post("/labels", { labels: Object.fromEntries(labels) });

const add = Array.from({ length: 1000 }, (_, slotNr) => (
  { bank: { bankId: 99, slotNr }, client: { clientId: 999, slotNr } }
));
for (let rows = 0; rows < MAX_HISTORY_ROWS; rows += 2 * add.length) {
  await site.post("/changes", { add });
  await site.post("/changes", { remove: add.map(({ client }) => client) });
}
const { history } = (await site.server.rest("GET", `/history?limit=${MAX_HISTORY_ROWS}`)).json;
assert.equal(history.length, MAX_HISTORY_ROWS);
for (let index = 0; index < PROBLEMS; index++) {
  site.modems[20 * index].reportProblems({ code: "noBoard", text: "The slot has no board." });
}

await using page = await browser.open(site.url);
await page.expectTile("C1:0", "no board");
const devTools = await page.context().newCDPSession(page);
await devTools.send("Performance.enable", { timeDomain: "threadTicks" });

async function cpuMs(): Promise<number> {
  const { metrics } = await devTools.send("Performance.getMetrics");
  return 1000 * metrics.find(({ name }: { name: string }) => name === "TaskDuration").value;
}

// Playwright's locators would take more of the page's time than the page does.
const focus = (selector: string): Promise<void> =>
  page.evaluate(`document.querySelector('${selector}').focus()`);
const press = (selector: string): Promise<void> =>
  focus(selector).then(() => page.keyboard.press("Enter"));
const search = (text: string): Promise<void> =>
  focus("input").then(() => page.keyboard.insertText(text));
const escape = (): Promise<void> => page.keyboard.press("Escape");

/** Resolves once a frame has been drawn in which `selector` matches. */
const drawn = (selector: string): Promise<void> =>
  page.evaluate(`new Promise(function look(done) {
    const isThere = document.querySelector('${selector}') !== null;
    requestAnimationFrame(() => isThere ? setTimeout(done) : look(done));
  })`);

/** Each action, and a selector that matches once it has had its effect. */
const ACTIONS: [string, () => Promise<unknown>, string][] = [
  ["Load the page", () => page.reload({ waitUntil: "commit" }), "#clients .tile"],
  ["Search for a label", () => search("country=FR"), "#banks.large"],
  ["Clear the search", escape, "#banks.compact"],
  ["Show only problems", () => press(".count"), "#banks.large"],
  ["Show all", () => press(".count"), "#banks.compact"],
  ["Open a modem, with its history", () => press("#clients .tile"), ".history li"],
  ["Close it", escape, "body:not(:has(dialog))"],
];

const samples = ACTIONS.map(() => ({ clock: [] as number[], cpu: [] as number[] }));
for (let round = 0; round < ROUNDS; round++) {
  for (const [index, [, act, result]] of ACTIONS.entries()) {
    // Loading a page starts Chromium's count of CPU time again.
    const cpuBefore = index === 0 ? 0 : await cpuMs();
    const start = performance.now();
    await act();
    await drawn(result);
    samples[index].clock.push(performance.now() - start);
    samples[index].cpu.push(await cpuMs() - cpuBefore);
  }
}
const median = (values: number[]): number => Math.round(values.sort((a, b) => a - b)[ROUNDS >> 1]);
const rows = samples.map((
  { clock, cpu },
  index,
) => [ACTIONS[index][0], median(clock), median(cpu)]);
const heading = ["ACTION", `MS, MEDIAN OF ${ROUNDS}`, "CPU MS"];
console.log(formatTable([heading, ...rows.map((row) => row.map(String))]));
if (samples.some(({ clock }) => median(clock) > LIMIT_MS)) {
  console.error(`An action took longer than ${LIMIT_MS} ms`);
  Deno.exitCode = 1;
}
