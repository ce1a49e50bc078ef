// What the page shows, in Chromium, against the built server.
import assert from "node:assert/strict";
import axe from "axe-core";
import { until } from "../../support/wait.ts";
import { PHONE, startBrowser, WIDE } from "./browser.ts";
import { bigSite, iccid, Site, smallSite } from "./site.ts";

async function expectTiles(page, names) {
  await until(`only ${names}`, async () => String(await page.tileNames()) === String(names));
}

async function assertAccessible(page) {
  await page.evaluate(axe.source);
  const { violations, passes } = await page.evaluate("axe.run()");
  assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), []);
  assert.ok(passes.some(({ id }) => id === "color-contrast"));
}

/** Nothing may be wider than the screen, or than its tile or dialog. */
async function assertFits(page) {
  const tooWide = await page.locator("html, .tile, dialog").evaluateAll((elements) =>
    elements.filter((element) => element.scrollWidth > element.clientWidth)
      .map((element) => element.outerHTML.slice(0, 100))
  );
  assert.deepEqual(tooWide, []);
  assert.equal(await page.evaluate(() => innerWidth), page.viewportSize().width);
}

Deno.test("the page shows the fleet", async (t) => {
  await using browser = await startBrowser();

  await t.step("each state has its word and its own shape, and follows the server", async () => {
    await using site = await smallSite();
    await using page = await browser.open(site.url);
    const words = {
      "B1:0": "In use",
      "B1:1": "Mapped",
      "B1:3": "Free",
      "B1:7": "Empty",
      "C2:0": "Waiting",
      "C3:0": "Offline",
      "B1:6": "Duplicate",
    };
    site.rack.report(6, { iccid: iccid(5) });
    const shapes = new Set();
    for (const [name, word] of Object.entries(words)) {
      shapes.add(
        await page.tile(name).getByText(word).evaluate((badge) => {
          const { clipPath, borderRadius } = getComputedStyle(badge, "::before");
          return clipPath + borderRadius;
        }),
      );
    }
    assert.equal(shapes.size, Object.keys(words).length);
    await page.tile("B1:6").click();
    assert.match(await page.sheet.innerText(), /The same ICCID is in B1:5\./);
    assert.equal(await page.getByRole("radio").count(), 0);
    await page.button("Close").click();

    site.rack.report(1, { present: false });
    await page.expectTile("B1:1", "Empty");
    await page.expectTile("C1:1", "Waiting");
    site.rack.report(7, { iccid: iccid(1) });
    await page.expectTile("C1:1", `Mapped, ${iccid(1)}, Slot B1:7`);
    site.rack.close();
    await page.expectTile("B1:3", "Offline");
    await page.expectTile("C1:1", "Bank is offline");
  });

  await t.step("search finds a card as people copy it, a slot, a modem or a name", async () => {
    await using site = await smallSite();
    await using page = await browser.open(site.url);
    const finds = [
      [`${iccid(1).replace(/.{4}/g, "$& ")}F`, ["B1:1", "C1:1"]],
      ["0000-099", ["C2:0"]],
      ["b1:2", ["B1:2", "C3:0"]],
      ["C1", ["B1:0", "B1:1", "C1:0", "C1:1", "C1:2"]],
      ["ROOF", ["C2:0"]],
      ["(.*", []],
    ];
    for (const [typed, names] of finds) {
      await page.getByRole("searchbox").fill(typed);
      await expectTiles(page, names);
    }
    await page.getByRole("status").filter({ hasText: "0 slots and 0 modems found" }).waitFor();
    await page.getByText("No slot matches.").waitFor();
    await page.getByRole("searchbox").fill("B1");
    await page.button("Empty 1").click();
    await page.button("Offline 1").click();
    await expectTiles(page, ["B1:7", "C3:0"]);
  });

  await t.step("names from peers stay text", async () => {
    const name = "<img src=x onerror=alert(1)>";
    await using site = await Site.start();
    await site.bank(1, 1, { name, reader: `\u202e${name}${"W".repeat(200)}` });
    await site.modem("C1:0", name);
    await using page = await browser.open(site.url, PHONE);
    await page.tile("B1:0").waitFor();
    assert.equal(await page.getByText(name, { exact: true }).count(), 2);
    await assertFits(page);
    await page.tile("B1:0").click();
    assert.equal(await page.sheet.getByText(name).count(), 3);
    assert.doesNotMatch(await page.sheet.innerText(), /\u202e/);
    assert.equal(await page.locator("[onerror]").count(), 0);
    await assertFits(page);
  });

  await t.step("it passes axe and fits, wide, narrow and dark", async () => {
    await using site = await smallSite();
    await site.modem("C1023:1023");
    site.rack.report(4, { iccid: "89492260000100000044" });
    for (const options of [WIDE, { ...PHONE, colorScheme: "dark" }]) {
      await using page = await browser.open(site.url, options);
      const stages = [
        () => page.expectTile("B1:4", "44"),
        () => page.tile("C1:0").click(),
        () => page.button("Unmap").click().then(() => page.question.waitFor()),
      ];
      for (const reach of stages) {
        await reach();
        await assertAccessible(page);
        await assertFits(page);
      }
    }
  });

  await t.step("of 1,000 slots, a change redraws only its own, and all fit a phone", async () => {
    await using site = await bigSite(5);
    await using page = await browser.open(site.url, PHONE);
    await page.expectTile("B10:99", "Free");
    assert.equal(await page.locator("#banks .tile").count(), 1000);
    assert.equal(await page.locator('.tile[tabindex="0"]').count(), 2);
    await assertFits(page);

    await page.evaluate(() => {
      globalThis.touched = new Set();
      new MutationObserver((changes) => {
        for (const { target } of changes) touched.add(target.value ?? target.nodeName);
      }).observe(document.querySelector("#banks .groups"), {
        subtree: true,
        childList: true,
        attributes: true,
        characterData: true,
      });
    });
    site.banks[9].report(99, { present: false });
    await page.expectTile("B10:99", "Empty");
    assert.deepEqual(await page.evaluate(() => [...touched]), ["B10:99"]);

    await page.getByRole("searchbox").fill(iccid(42, 7).slice(-10));
    await expectTiles(page, ["B7:42", "C161:2"]);
    await page.tile("C161:2").getByText(iccid(42, 7)).click();
    await page.sheet.getByText(/\d+ more\. Type to find one/).waitFor();
  });
});
