// Changing maps on the page, in Chromium, against the built server.
import assert from "node:assert/strict";
import { PHONE, startBrowser } from "./browser.ts";
import { iccid, Site, smallSite } from "./site.ts";

const START = { "C1:0": iccid(0), "C1:1": iccid(1), "C2:0": iccid(99), "C3:0": iccid(2) };

async function choose(page, tile, choice, verb) {
  await page.tile(tile).click();
  await page.sheet.getByRole("radio", { name: choice }).check();
  await page.button(verb, page.sheet).click();
}

/** Waits for the sheet to close and for the news of what was done. */
async function done(page, news) {
  await page.getByRole("status").getByText(news).waitFor();
  await page.sheet.waitFor({ state: "detached" });
}

Deno.test("maps are changed on the page", async (t) => {
  await using browser = await startBrowser();
  const step = (name, body, options?) =>
    t.step(name, async () => {
      await using site = await smallSite();
      await using page = await browser.open(site.url, options);
      await page.expectTile("B1:0", "In use");
      await body(page, site);
    });

  await step(
    "map, swap and unmap by mouse, unasked while no card is in use",
    async (page, site) => {
      await choose(page, "B1:3", "C1:2", "Map");
      await done(page, `Mapped card ${iccid(3)} to C1:2`);
      assert.deepEqual(await site.maps(), { ...START, "C1:2": iccid(3) });
      await page.expectTile("B1:3", `Mapped, ${iccid(3)}, Modem C1:2`);

      await choose(page, "C1:2", iccid(4), "Swap");
      await done(page, `Mapped card ${iccid(4)} to C1:2`);
      assert.deepEqual(await site.maps(), { ...START, "C1:2": iccid(4) });
      await page.expectTile("B1:3", "Free");

      await page.tile("B1:4").click();
      await page.button("Unmap").click();
      await done(page, "Unmapped C1:2");
      assert.deepEqual(await site.maps(), START);
    },
  );

  await step("the same by keyboard alone, and the focus comes back", async (page, site) => {
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await press("/", "Shift+Tab", "Tab");
    // Five filters come before the tiles of each half.
    await press(...Array(6).fill("Tab"));
    assert.equal(await page.focused(), "B1:0");
    await press("ArrowDown", "ArrowRight");
    assert.equal(await page.focused(), "B1:4");
    await press("Enter");
    await page.keyboard.type("1:2\n");
    await done(page, `Mapped card ${iccid(4)} to C1:2`);
    assert.equal(await page.focused(), "B1:4");

    await press(...Array(6).fill("Tab"), "End", "PageUp", "PageUp", "ArrowRight", "ArrowRight");
    assert.equal(await page.focused(), "C1:2");
    await press("Space", "Tab", "ArrowDown", "Enter");
    await done(page, `Mapped card ${iccid(5)} to C1:2`);
    await press("Enter", "Tab", "Tab", "Enter");
    await done(page, "Unmapped C1:2");
    assert.deepEqual(await site.maps(), START);
    await press("Enter", "Escape");
    await page.sheet.waitFor({ state: "detached" });
    assert.equal(await page.focused(), "C1:2");
  });

  await step("it asks before a card in use is unmapped or swapped", async (page, site) => {
    await page.tile("C1:0").tap();
    for (const refusal of ["Enter", "Escape"]) {
      await page.button("Unmap").tap();
      assert.match(await page.question.innerText(), new RegExp(`C1:0 is using card ${iccid(0)}`));
      await page.keyboard.press(refusal);
      await page.question.waitFor({ state: "detached" });
    }
    await page.getByRole("radio", { name: iccid(5) }).tap();
    await page.button("Swap").tap();
    await page.question.waitFor();
    assert.deepEqual(await site.maps(), START);
    await page.button("Swap", page.question).tap();
    await done(page, "Mapped");
    assert.deepEqual(await site.maps(), { ...START, "C1:0": iccid(5) });
  }, PHONE);

  await step("it asks if the card came into use after the page last looked", async (page, site) => {
    await page.tile("C1:1").click();
    await page.evaluate(() => Object.defineProperty(document, "hidden", { value: true }));
    site.rack.report(1, { inUse: true });
    await site.rack.settle();
    await page.button("Unmap").click();
    assert.match(await page.question.innerText(), /C1:1 is using/);
  });

  await step("it asks again if the map changed while it was asking", async (page, site) => {
    await page.tile("C1:0").click();
    await page.button("Unmap").click();
    await page.question.waitFor();
    await site.map(iccid(6), "C1:0");
    await page.button("Unmap", page.question).click();
    await page.question.filter({ hasText: iccid(6) }).waitFor();
    assert.equal((await site.maps())["C1:0"], iccid(6));
  });

  await step("a card moves to another modem, or back if that fails", async (page, site) => {
    const refusal = { status: 500, json: { error: "The disk is full" } };
    await page.route("**/slotmaps", (route) => route.fulfill(refusal), { times: 1 });
    await choose(page, "B1:1", "C1:2", "Move");
    assert.match(await page.question.innerText(), /C1:1 is mapped to[^]*C1:2 gets/);
    await page.button("Move", page.question).click();
    await page.sheet.getByText("The disk is full. C1:1 has its card back.").waitFor();
    assert.deepEqual(await site.maps(), START);

    await page.expectTile("B1:1", "Modem C1:1");
    await page.button("Move").click();
    await page.button("Move", page.question).click();
    await done(page, "Mapped");
    const { "C1:1": moved, ...others } = START;
    assert.deepEqual(await site.maps(), { ...others, "C1:2": moved });
  });

  await step("a modem or a card that is not there yet can be typed", async (page, site) => {
    await page.tile("B1:3").click();
    await page.keyboard.type("23:1\n");
    await done(page, "to C23:1");
    await page.expectTile("C23:1", "Offline");

    await page.tile("C1:2").click();
    await page.keyboard.type("8988 2110-0000 0000 123F");
    await page.sheet.getByText("No bank has this card").waitFor();
    await page.keyboard.press("Enter");
    await page.expectTile("C1:2", "Waiting, 8988211000000000123, Card is in no bank");
    assert.deepEqual(await site.maps(), {
      ...START,
      "C23:1": iccid(3),
      "C1:2": "8988211000000000123",
    });
  });

  await step("a choice lapses when another card is put in its slot", async (page, site) => {
    await page.tile("B1:3").click();
    await page.getByRole("radio", { name: "C1:2" }).check();
    assert.ok(await page.button("Map").isEnabled());
    site.rack.report(3, { iccid: iccid(33) });
    await page.sheet.getByText(iccid(33)).waitFor();
    assert.ok(await page.button("Map").isDisabled());
  });

  await step("it asks while the bank is offline, even of an offline modem", async (page, site) => {
    site.rack.close();
    await page.expectTile("C3:0", "Bank is offline");
    await page.tile("C3:0").click();
    await page.button("Unmap").click();
    assert.match(await page.question.innerText(), /C3:0 may be using card/);
  });

  await t.step("a bank that reports no cards is mapped by slot, and use is assumed", async () => {
    await using site = await Site.start();
    await site.bank(4, 2, { reports: false });
    await site.modem("C1:0");
    await using page = await browser.open(site.url);
    await page.expectTile("B4:1", "Free, Card unknown");
    await choose(page, "B4:1", "C1:0", "Map");
    await done(page, "Mapped slot B4:1 to C1:0");
    assert.deepEqual(await site.maps(), { "C1:0": "B4:1" });
    await page.tile("C1:0").click();
    await page.button("Unmap").click();
    assert.match(await page.question.innerText(), /C1:0 may be using slot B4:1/);
  });
});
