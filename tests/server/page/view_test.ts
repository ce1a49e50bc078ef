// What the page shows, in Chromium, against the built server.
import assert from "node:assert/strict";
import { assertAccessible, assertFits, PHONE, startBrowser, WIDE } from "./browser.ts";
import { bigSite, iccid, modemId, Site, smallSite } from "./site.ts";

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
      "C1:2": "Problem",
    };
    site.van[2].reportProblems({ code: "noBoard", text: "No board." });
    site.rack.report(6, { iccid: iccid(5) });
    const shapes = new Set();
    for (const [name, word] of Object.entries(words)) {
      shapes.add(
        await page.tile(name).getByText(word, { exact: true }).evaluate((badge) => {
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
      await page.expectTiles(names);
    }
    await page.getByRole("status").filter({ hasText: "0 slots and 0 modems found" }).waitFor();
    await page.getByText("No slot matches “(.*”.").waitFor();
    await page.button("Show 8 slots").click();
    await page.tile("B1:0").waitFor();
    await page.getByRole("searchbox").fill("B1");
    await page.button("Empty 1").click();
    await page.button("Offline 1").click();
    await page.expectTiles(["B1:7", "C3:0"]);
  });

  await t.step(
    "a card's labels, EID, IMSI and lease show and are found, as is a modem's name",
    async () => {
      const eid = "89049032123451234512345678901235";
      await using site = await smallSite();
      site.rack.report(4, { eid, imsi: "262011234567890" });
      await site.modem("C4:0", "lab", "modem-left");
      const labels = {
        [iccid(3)]: { country: "DE", operator: "Telekom", shelf: "b2" },
        [iccid(5)]: { country: "DE", operator: "Vodafone" },
        [iccid(99)]: { country: "FR" },
      };
      await site.post("/labels", { labels });
      await site.lend(iccid(5), "C1:2", "ci-4711");
      await using page = await browser.open(site.url);
      const finds = [
        ["country=de", ["B1:3", "B1:5", "C1:2"]],
        ["country=DE operator=tele*", ["B1:3"]],
        ["vodafone", ["B1:5", "C1:2"]],
        ["B2", ["B1:3"]],
        ["country=FR", ["C2:0"]],
        ["ci-47", ["B1:5", "C1:2"]],
        ["modem-left", ["C4:0"]],
        ["26201", ["B1:4"]],
        [eid, ["B1:4"]],
      ];
      for (const [typed, names] of finds) {
        await page.getByRole("searchbox").fill(typed);
        await page.expectTiles(names);
      }
      await page.getByRole("searchbox").fill("");
      assert.match(await page.tile("B1:5").innerText(), /Lent to ci-4711[^]*operator=Vodafone/);
      assert.match(await page.tile("C4:0").innerText(), /modem-left/);
      await page.tile("B1:4").getByText("EID …78901235").click();
      assert.match(
        await page.sheet.innerText(),
        RegExp(`EID\\s+${eid}\\s+IMSI\\s+262011234567890`),
      );
      // An eUICC without a profile shows no ICCID.
      site.rack.report(4, { eid, iccid: undefined });
      await page.expectTile("B1:4", `ICCID unknown, EID ${eid}`);
    },
  );

  await t.step("a card in use shows its commands and its last AUTHENTICATE", async () => {
    await using site = await smallSite();
    await using page = await browser.open(site.url);
    const use = { inUse: true, user: modemId("C1:0") };
    site.rack.report(0, { ...use, commands: 0 });
    await page.tile("C1:0").getByText("0 commands", { exact: true }).waitFor();
    site.rack.report(0, {
      ...use,
      commands: 1234,
      authenticatedSecondsAgo: 0,
      authenticated: true,
    });
    await page.tile("B1:0").getByText(/1,234 commands, authenticated \S+/).click();
    assert.match(await page.sheet.innerText(), /Commands\s+1,234 [^]*Authenticated\s+\S*\d/);
  });

  await t.step("labels, owners and problems stay text", async () => {
    const text = `<img src=x onerror=alert(1)>${"W".repeat(150)}`;
    await using site = await smallSite();
    await site.post("/labels", { labels: { [iccid(3)]: { note: `\u202e${text}` } } });
    await site.lend(iccid(3), "C1:2", text);
    site.van[2].reportProblems({ code: "noBoard", text });
    await using page = await browser.open(site.url, PHONE);
    await page.expectTile("C1:2", "Problem");
    assert.equal(await page.tile("C1:2").getByText(text).count(), 3);
    await page.tile("C1:2").tap();
    await page.sheet.locator(".history").getByText(text).first().waitFor();
    await page.button("End lease").tap();
    await page.question.getByText(text).waitFor();
    assert.doesNotMatch(await page.locator("body").innerText(), /\u202e/);
    assert.equal(await page.locator("[onerror]").count(), 0);
    await assertFits(page);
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
    site.rack.report(4, { iccid: "89492260000100000044", eid: "8904".repeat(8) });
    site.van[1].reportProblems({ code: "noBoard", text: "The slot has no board." });
    await site.post("/labels", { labels: { [iccid(0)]: { a: "b" }, [iccid(98)]: { a: "b" } } });
    for (const options of [WIDE, { ...PHONE, colorScheme: "dark" }]) {
      await site.server.rest("DELETE", `/maps/${9 * 65536}`);
      await using page = await browser.open(site.url, options);
      const stages = [
        () => page.expectTile("B1:4", "44"),
        () => page.tile("C1:0").click(),
        () => page.button("Unmap").click().then(() => page.question.waitFor()),
        () => page.press("Escape", "Escape").then(() => page.button("New map").click()),
        () => page.press("Enter"),
        async () => {
          await page.typeNewMap(iccid(97), "9:0");
          await page.expectDone("No known card");
        },
      ];
      for (const reach of stages) {
        await reach();
        await assertAccessible(page);
        await assertFits(page);
      }
    }
  });

  await t.step("of 1,000 slots, a change redraws only its own, and all fit a phone", async () => {
    await using site = await bigSite(120);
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

    await page.tile("B9:99").focus();
    await page.press("ArrowDown");
    assert.match(await page.focused(), /^B10:\d$/);

    await page.getByRole("searchbox").fill(iccid(14, 2).slice(-10));
    await page.expectTiles(["B2:14", "C29:2"]);
    await page.tile("C29:2").getByText(iccid(14, 2)).click();
    await page.sheet.getByText(/\d+ more\. Type to find one/).waitFor();
  });
});
