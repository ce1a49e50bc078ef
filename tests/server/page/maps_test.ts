// Changing maps on the page, in Chromium, against the built server.
import assert from "node:assert/strict";
import { PHONE, startBrowser } from "./browser.ts";
import { iccid, modemId, Site, smallSite } from "./site.ts";

const START = { "C1:0": iccid(0), "C1:1": iccid(1), "C2:0": iccid(99), "C3:0": iccid(2) };

async function choose(page, tile, choice, verb) {
  await page.tile(tile).click();
  await page.sheet.getByRole("radio", { name: choice }).check();
  await page.button(verb, page.sheet).click();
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
      await page.expectDone(`Mapped card ${iccid(3)} to C1:2`);
      assert.deepEqual(await site.maps(), { ...START, "C1:2": iccid(3) });
      await page.expectTile("B1:3", `Mapped, ${iccid(3)}, Modem C1:2`);

      await choose(page, "C1:2", iccid(4), "Swap");
      await page.expectDone(`Mapped card ${iccid(4)} to C1:2`);
      assert.deepEqual(await site.maps(), { ...START, "C1:2": iccid(4) });
      await page.expectTile("B1:3", "Free");

      await page.tile("B1:4").click();
      await page.button("Unmap").click();
      await page.expectDone("Unmapped C1:2");
      assert.deepEqual(await site.maps(), START);
    },
  );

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
    await page.expectDone("Mapped");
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

  await step("a move is one request, which changes all or nothing", async (page, site) => {
    const writes = [];
    page.on("request", (request) => request.method() !== "GET" && writes.push(request));
    await choose(page, "B1:1", "C1:2", "Move");
    assert.match(await page.question.innerText(), /C1:1 is mapped to[^]*C1:2 gets/);
    await page.button("Move", page.question).click();
    await page.expectDone("Mapped");
    const { "C1:1": moved, ...others } = START;
    assert.deepEqual(await site.maps(), { ...others, "C1:2": moved });
    assert.equal(writes.length, 1);
  });

  await step(
    "a map that changes while the request is on its way is left alone",
    async (page, site) => {
      const release = await page.holdBack("**/changes");
      await choose(page, "B1:1", "C1:2", "Move");
      await Promise.all([
        page.waitForRequest("**/changes"),
        page.button("Move", page.question).click(),
      ]);
      await site.map(iccid(6), "C1:1");
      release();
      await page.sheet.getByRole("alert").getByText("Nothing was changed").waitFor();
      assert.deepEqual(await site.maps(), { ...START, "C1:1": iccid(6) });
    },
  );

  await step("a slow change shows that it is under way, and is sent once", async (page) => {
    const release = await page.holdBack("**/changes");
    await page.tile("C1:1").click();
    await page.button("Unmap").click();
    await page.sheet.getByRole("status").getByText("Waiting for the server").waitFor();
    assert.ok(await page.button("Unmap").isDisabled());
    await page.press("Enter", "Escape");
    await page.locator(".toast").getByText("Waiting for the server").waitFor();
    release();
    await page.expectDone("Unmapped C1:1");
    assert.equal(page.requests.filter((url) => url.endsWith("/changes")).length, 1);
  });

  await step("a change without an answer is not called a failure", async (page) => {
    await page.route("**/changes", (route) => route.abort());
    await choose(page, "B1:3", "C1:2", "Map");
    await page.sheet.getByText("may or may not have been made").waitFor();
  });

  await step(
    "an unmap is undone as the map was made, but takes no card unasked",
    async (page, site) => {
      await site.map({ bankId: 1, slotNr: 4 }, "C1:2");
      await page.expectTile("C1:2", "Slot B1:4");
      for (const modem of ["C1:1", "C1:2"]) {
        await page.tile(modem).click();
        await page.button("Unmap").click();
        await page.button("Undo").click();
        await page.expectDone(`to ${modem}`);
        assert.deepEqual(await site.maps(), { ...START, "C1:2": "B1:4" });
      }
      await page.tile("C1:1").click();
      await page.button("Unmap").click();
      await page.expectDone("Unmapped C1:1");
      await site.map(iccid(1), "C1:2");
      await page.button("Undo").click();
      await page.question.getByText("This has changed").waitFor();
      assert.equal((await site.maps())["C1:2"], iccid(1));
    },
  );

  await step(
    "only the lease that was shown is ended, and that is not undone",
    async (page, site) => {
      const first = await site.lend(iccid(3), "C1:2", "ci-1");
      await page.expectTile("C1:2", "Lent to ci-1");
      await page.tile("C1:2").click();
      await page.button("End lease").click();
      await page.question.getByText("ci-1").waitFor();

      // The same owner borrows the same card again, while the request is on its way.
      const release = await page.holdBack("**/changes");
      await Promise.all([
        page.waitForRequest("**/changes"),
        page.button("End lease", page.question).click(),
      ]);
      await site.server.rest("DELETE", `/leases/${first.id}`);
      await site.lend(iccid(3), "C1:2", "ci-1");
      release();
      await page.sheet.getByText("Nothing was changed").waitFor();
      assert.equal((await site.maps())["C1:2"], iccid(3));

      await page.button("End lease").click();
      await page.button("End lease", page.question).click();
      await page.expectDone("Ended the lease of ci-1");
      assert.equal(await page.button("Undo").count(), 0);
      assert.deepEqual(await site.maps(), START);
    },
  );

  await step(
    "a card in use without a map is not free, and is not taken unasked",
    async (page, site) => {
      site.rack.report(3, { inUse: true, user: modemId("C7:0") });
      site.rack.report(4, { inUse: true });
      await page.expectTile("B1:3", `In use, ${iccid(3)}, Modem C7:0, without a map`);
      await page.expectTile("C7:0", `In use, ${iccid(3)}, Slot B1:3, without a map`);
      const cases = [
        ["B1:3", "C1:2", `C7:0 is using card ${iccid(3)}, without a map`],
        ["C1:2", iccid(4), `A modem is using card ${iccid(4)}, without a map`],
        ["C7:0", iccid(5), `C7:0 is using card ${iccid(3)}, without a map`],
      ];
      for (const [tile, choice, warning] of cases) {
        await choose(page, tile, choice, "Map");
        await page.question.getByText(warning).waitFor();
        await page.press("Escape", "Escape");
      }
      await choose(page, "B1:3", "C7:0", "Map");
      await page.expectDone("to C7:0");
      assert.deepEqual(await site.maps(), { ...START, "C7:0": iccid(3) });
    },
  );

  await step(
    "nothing stays selected from an earlier text or an earlier opening",
    async (page, site) => {
      const selected = () => page.getByRole("radio", { checked: true }).count();
      await page.tile("B1:3").click();
      await page.keyboard.type("1:2");
      assert.equal(await selected(), 1);
      await page.sheet.getByRole("searchbox").fill("");
      assert.equal(await selected(), 0);
      await page.press("Enter");
      await page.getByRole("radio", { name: "C1:2" }).check();
      await page.press("Escape", "Enter");
      await page.sheet.waitFor();
      assert.equal(await selected(), 0);
      await page.keyboard.type("nobody\n");
      await page.sheet.getByText("No modem matches “nobody”").waitFor();
      assert.deepEqual(await site.maps(), START);
    },
  );

  await step(
    "New map takes two absent ends, and shows the server's warning",
    async (page, site) => {
      const typo = `${iccid(4)}7`;
      await page.button("New map").click();
      const mistakes = [
        ["8.94902E+18", "9:0", "a spreadsheet has rounded"],
        ["B1:1024", "9:0", "Type a slot such as B1:0"],
        [typo, "B9:0", "Type a client slot"],
      ];
      for (const [card, modem, error] of mistakes) {
        await page.typeNewMap(card, modem);
        await page.sheet.getByText(error).waitFor();
      }
      await page.typeNewMap(typo, "C9:0");
      await page.expectDone(`did you mean ${iccid(4)}?`);

      await page.button("New map").click();
      await page.typeNewMap("5:1", "9:1");
      await page.expectDone("Mapped slot B5:1 to C9:1");
      assert.deepEqual(await site.maps(), { ...START, "C9:0": typo, "C9:1": "B5:1" });
    },
  );

  await step("a modem or a card that is not there yet can be typed", async (page, site) => {
    await page.tile("B1:3").click();
    await page.keyboard.type("23:1\n");
    await page.expectDone("to C23:1");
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
    await page.sheet.locator("dl").getByText(iccid(33)).waitFor();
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
    await page.expectDone("Mapped slot B4:1 to C1:0");
    assert.deepEqual(await site.maps(), { "C1:0": "B4:1" });
    await page.tile("C1:0").click();
    await page.button("Unmap").click();
    assert.match(await page.question.innerText(), /C1:0 may be using slot B4:1/);
  });
});
