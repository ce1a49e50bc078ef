// Debian's Chromium on the server's page.

import assert from "node:assert/strict";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { PATIENCE_MS, until } from "../../support/wait.ts";

export const WIDE = { viewport: { width: 1280, height: 800 } };
export const PHONE = { viewport: { width: 320, height: 640 }, isMobile: true, hasTouch: true };

export async function startBrowser() {
  const browser = await chromium.launch({
    executablePath: "/usr/bin/chromium",
    args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
  return {
    open: (url, options = WIDE) => openPage(browser, url, options),
    [Symbol.asyncDispose]: () => browser.close(),
  };
}

/** Disposing of the page fails if its script threw, broke the policy or called another origin. */
async function openPage(browser, url, options) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(PATIENCE_MS);
  const faults = [];
  const requests = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (message) => {
    const isStatus = message.text().startsWith("Failed to load resource");
    if (message.type() === "error" && !isStatus) faults.push(message.text());
  });
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(url);

  const tile = (name) => page.locator(`.tile[value="${name}"]`);
  const label = (name) => tile(name).getAttribute("aria-label");
  const dispose = page[Symbol.asyncDispose].bind(page);
  return Object.assign(page, {
    requests,
    tile,
    sheet: page.getByRole("dialog"),
    question: page.getByRole("alertdialog"),
    button: (name, within = page) => within.getByRole("button", { name, exact: true }),
    tileNames: () => page.locator(".tile").evaluateAll((tiles) => tiles.map(({ value }) => value)),
    focused: () => page.evaluate(() => document.activeElement.value),
    /** Waits until what a screen reader says of a tile includes `text`. */
    async expectTile(name, text) {
      let last;
      await until(
        () => `${name} to say "${text}", not "${last}"`,
        async () => (last = await label(name)).includes(text),
      );
    },
    async expectTiles(names) {
      let last;
      await until(
        () => `only ${names}, not ${last}`,
        async () => (last = String(await page.tileNames())) === String(names),
      );
    },
    /** Waits for the sheet to close and for the toast that tells what was done. */
    async expectDone(text) {
      await page.locator(".toast").getByText(text).waitFor();
      await page.sheet.waitFor({ state: "detached" });
    },
    async press(...keys) {
      for (const key of keys) await page.keyboard.press(key);
    },
    async typeNewMap(card, modem) {
      await page.sheet.getByLabel("Card").fill(card);
      await page.sheet.getByLabel("Modem").fill(modem);
      await page.keyboard.press("Enter");
    },
    /** Presses Tab until `target` has the focus. */
    async tabTo(target) {
      await target.waitFor();
      for (let presses = 0; presses < 30; presses++) {
        if (await target.evaluate((element) => element === document.activeElement)) return;
        await page.keyboard.press("Tab");
      }
      assert.fail(`Tab does not reach ${target}`);
    },
    /** Holds each request for `pattern` back until the returned function is called. */
    async holdBack(pattern) {
      const { promise, resolve } = Promise.withResolvers();
      await page.route(pattern, (route) => promise.then(() => route.continue()));
      return resolve;
    },
    async [Symbol.asyncDispose]() {
      await dispose();
      assert.deepEqual(faults, []);
      assert.deepEqual(requests.filter((request) => !request.startsWith(url)), []);
    },
  });
}

export async function assertAccessible(page) {
  await page.evaluate(axe.source);
  const { violations, passes } = await page.evaluate("axe.run()");
  assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), []);
  assert.ok(passes.some(({ id }) => id === "color-contrast"));
}

/** Nothing may be wider than the screen, or than its tile or dialog. */
export async function assertFits(page) {
  const tooWide = await page.locator("html, .tile, .panel, .toast, .choices, dialog").evaluateAll((
    elements,
  ) =>
    elements.filter((element) => element.scrollWidth > element.clientWidth)
      .map((element) => element.outerHTML.slice(0, 100))
  );
  assert.deepEqual(tooWide, []);
  assert.equal(await page.evaluate(() => innerWidth), page.viewportSize().width);
}
