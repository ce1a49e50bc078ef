// What the server's page costs a browser, with 1,000 slots and 1,000 modems.
// The figure is the CPU time of Chromium's main thread, from the action until its result is drawn.

import { formatTable } from "../src/text/table.ts";
import { startBrowser } from "../tests/server/page/browser.ts";
import { bigSite, iccid } from "../tests/server/page/site.ts";
import { sleep } from "../tests/support/wait.ts";

const ROUNDS = 5;

await using browser = await startBrowser();
await using site = await bigSite(250);
await using page = await browser.open(site.url);
await page.tile("B1:0").waitFor();
const devTools = await page.context().newCDPSession(page);
await devTools.send("Performance.enable", { timeDomain: "threadTicks" });

/** Waits for the next frame, and returns the main thread's CPU time so far. */
async function busyMs(): Promise<number> {
  await page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))");
  const { metrics } = await devTools.send("Performance.getMetrics");
  return 1000 * metrics.find(({ name }: { name: string }) => name === "TaskDuration").value;
}

// Playwright's locators would spend more of the page's time than the page does.
const focus = (selector: string): Promise<void> =>
  page.evaluate(`document.querySelector('${selector}').focus()`);

const ACTIONS: Record<string, (round: number) => Promise<unknown>> = {
  "Search for an ICCID": () => focus("input").then(() => page.keyboard.insertText(iccid(42))),
  "Clear the search": () => page.keyboard.press("Escape"),
  "Open a slot": () => focus(".tile").then(() => page.keyboard.press("Enter")),
  "Close it": () => page.keyboard.press("Escape"),
  "Show a pulled card": async (round) => {
    site.banks[0].report(round, { present: false });
    const isShown = `document.querySelector('.empty[value="B1:${round}"]') !== null`;
    while (!await page.evaluate(isShown)) await sleep(200);
  },
};

const samples = new Map(Object.keys(ACTIONS).map((name) => [name, [] as number[]]));
for (let round = 0; round < ROUNDS; round++) {
  for (const [name, act] of Object.entries(ACTIONS)) {
    const before = await busyMs();
    await act(round);
    samples.get(name)!.push(await busyMs() - before);
  }
}
const median = (values: number[]): string => values.sort((a, b) => a - b)[ROUNDS >> 1].toFixed(0);
const rows = [...samples].map(([name, values]) => [name, median(values)]);
console.log(formatTable([["ACTION", `CPU MS, MEDIAN OF ${ROUNDS}`], ...rows]));
