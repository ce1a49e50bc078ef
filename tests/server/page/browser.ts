// Debian's Chromium on the server's page.

import assert from "node:assert/strict";
import { chromium } from "playwright-core";
import { PATIENCE_MS, until } from "../../support/wait.ts";

export const WIDE = { viewport: { width: 1280, height: 800 } };
export const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true };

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
    async [Symbol.asyncDispose]() {
      await dispose();
      assert.deepEqual(faults, []);
      assert.deepEqual(requests.filter((request) => !request.startsWith(url)), []);
    },
  });
}
