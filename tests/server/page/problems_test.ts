// Problems, remembered peers and the history on the page, in Chromium, against the built server.
import assert from "node:assert/strict";
import { assertFits, PHONE, startBrowser } from "./browser.ts";
import { iccid, Site } from "./site.ts";

const NO_BOARD = { code: "noBoard", text: "The slot has no board." };

/** A site without a problem, on which C1:0 uses the card in B1:0 and C1:1 has no map. */
async function healthySite(slotCount = 3) {
  const site = await Site.start();
  const rack = await site.bank(1, slotCount);
  const van = [await site.modem("C1:0", "van", "left"), await site.modem("C1:1", "van", "right")];
  await site.map(iccid(0), "C1:0");
  rack.report(0, { inUse: true });
  return Object.assign(site, { rack, van });
}

Deno.test("the page says what is wrong", async (t) => {
  await using browser = await startBrowser();

  await t.step("at both ends of a map, for as long as it is, and the count filters", async () => {
    await using site = await healthySite();
    await using page = await browser.open(site.url);
    const colourOf = (name) =>
      page.tile(name).evaluate((tile) => getComputedStyle(tile).backgroundColor);
    await page.expectTile("C1:0", "In use");
    await page.button("0 problems").waitFor();
    const healthy = await colourOf("C1:0");

    site.van[0].reportProblems(NO_BOARD);
    site.rack.reportProblems({ code: "pinBlocked", text: "The PIN is blocked.", slotNr: 2 });
    await page.button("2 problems").click();
    await page.expectTiles(["B1:0", "B1:2", "C1:0"]);
    assert.match(await page.tile("C1:0").innerText(), /Problem[^]*The slot has no board\./);
    assert.match(await page.tile("B1:0").innerText(), /Problem[^]*C1:0: The slot has no board\./);
    assert.match(await page.tile("B1:2").innerText(), /Problem[^]*The PIN is blocked\./);
    assert.notEqual(await colourOf("C1:0"), healthy);
    await page.button("In use 0").first().waitFor();
    assert.equal(await page.title(), "2 problems · osmo-remsim");

    site.van[0].reportProblems();
    site.rack.reportProblems({ code: "wrongPin", text: "2 tries left.", slotNr: 0 });
    await page.expectTile("C1:0", "B1:0: 2 tries left.");
    site.rack.reportProblems();
    await page.getByText("No modem has a problem.").waitFor();
    await page.button("0 problems").click();
    await page.expectTile("C1:0", "In use");
  });

  await t.step("with a bank, with the server, and with cards that are in no bank", async () => {
    await using site = await healthySite();
    site.rack.reportProblems({ code: "noPcscd", text: "pcscd does not answer." });
    const absent = [90, 91, 92, 93].map((number) => [iccid(number), { lot: `x${number}` }]);
    await site.post("/labels", { labels: Object.fromEntries(absent) });
    await using page = await browser.open(site.url);
    await page.route("**/problems", async (route) => {
      const { problems } = await (await route.fetch()).json();
      const own = {
        where: "server",
        code: "stateFile",
        text: "It is read-only.",
        since: new Date(),
      };
      await route.fulfill({ json: { problems: [...problems, own] } });
    });
    await page.getByText("Server: It is read-only.").waitFor();
    await page.locator("#banks").getByText("pcscd does not answer.").waitFor();
    await page.expectTile("B1:2", "Problem");
    await page.expectTile("C1:0", "B1: pcscd does not answer.");
    await page.expectTile("C1:1", "No card");

    await page.getByText("2 more. Search to find one.").waitFor();
    await page.getByRole("searchbox").fill("lot=x93");
    await page.getByText(`The card ${iccid(93)} has labels`).waitFor();
    assert.equal(await page.getByRole("listitem").count(), 2);
    await page.unrouteAll({ behavior: "wait" });
  });

  await t.step("in words also among small tiles", async () => {
    await using site = await healthySite(100);
    site.rack.reportProblems({ code: "unusableCard", text: "The card is mute.", slotNr: 42 });
    await using page = await browser.open(site.url, PHONE);
    await page.tile("B1:42").getByText("The card is mute.").waitFor();
    assert.equal(await page.tile("B1:43").innerText(), "43");
    await assertFits(page);
  });

  await t.step("with remembered peers that are away, until they are forgotten", async () => {
    await using site = await healthySite();
    await site.van[1].settle();
    site.van[1].close();
    site.rack.close();
    await using page = await browser.open(site.url);
    await page.expectTile("B1:2", "Offline");
    await page.locator("#banks").getByText("Last seen").waitFor();
    await page.expectTile("C1:1", "Offline, Not mapped, right");
    await page.tile("C1:1").click();
    await page.sheet.getByText("last seen").waitFor();
    await page.press("Escape");
    for (const where of ["B1", "C1:1"]) await site.post("/forget", { where });
    await page.expectTiles(["C1:0"]);
  });

  await t.step("and what went wrong before, in a tile's last five events", async () => {
    await using site = await healthySite();
    for (const number of [1, 2, 1, 2]) await site.map(iccid(number), "C1:1");
    await using page = await browser.open(site.url);
    await page.tile("C1:1").click();
    const events = page.locator(".history li");
    await events.first().getByText(iccid(2)).waitFor();
    site.van[1].reportProblems(NO_BOARD);
    await events.first().getByText(NO_BOARD.text).waitFor();
    assert.equal(await events.count(), 5);
  });
});
