// How fast the server's page answers with 2,000 peers, 1,000 labelled cards and a full history.
// Each action is timed until its result is drawn.

import assert from "node:assert/strict";
import { MAX_HISTORY_ROWS } from "../src/api/types.ts";
import { startBrowser } from "../tests/server/page/browser.ts";
import { bigSite, iccid } from "../tests/server/page/site.ts";
import { percentile, type Row } from "./rig.ts";

const ROUNDS = 5;
const LIMIT_MS = 500;
/** With the site's ten banks, these make 2,000 peers. */
const MODEMS = 1990;
const PROBLEMS = 50;

/** Gives the site its labels, its full history and some problems. */
async function fill(site: Awaited<ReturnType<typeof bigSite>>): Promise<void> {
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
}

export async function page(): Promise<Row[]> {
  await using browser = await startBrowser();
  await using site = await bigSite(MODEMS);
  await fill(site);
  await using page = await browser.open(site.url);
  await page.expectTile("C1:0", "no board");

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
  const actions: [string, () => Promise<unknown>, string][] = [
    ["Load", () => page.reload({ waitUntil: "commit" }), "#clients .tile"],
    ["Search for a label", () => search("country=FR"), "#banks.large"],
    ["Clear the search", escape, "#banks.compact"],
    ["Show only problems", () => press(".count"), "#banks.large"],
    ["Show all", () => press(".count"), "#banks.compact"],
    ["Open a modem, with its history", () => press("#clients .tile"), ".history li"],
    ["Close it", escape, "body:not(:has(dialog))"],
  ];

  const samples = actions.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, [, act, result]] of actions.entries()) {
      const start = performance.now();
      await act();
      await drawn(result);
      samples[index].push(performance.now() - start);
    }
  }
  return actions.map(([name], index) => (
    {
      measure: `Page: ${name.toLowerCase()}`,
      unit: "ms",
      ours: percentile(samples[index]),
      limit: LIMIT_MS,
    }
  ));
}
