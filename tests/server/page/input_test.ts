// The page by keyboard alone and by touch, in Chromium, against the built server.
import assert from "node:assert/strict";
import { PHONE, startBrowser } from "./browser.ts";
import { iccid, smallSite } from "./site.ts";

async function centreOf(locator) {
  const { x, y, width, height } = await locator.boundingBox();
  return { x: x + width / 2, y: y + height / 2 };
}

/**
 * Taps a point, and resolves to the button that a second tap there would press once `selector` is
 * on the page. The page itself looks, at its next frame, so a slow test cannot come too late.
 */
async function buttonUnderSecondTap(page, { x, y }, selector) {
  await page.evaluate(([x, y, selector]) => {
    globalThis.found = new Promise((resolve) => {
      const look = () =>
        document.querySelector(selector)
          ? resolve(document.elementFromPoint(x, y).closest("button")?.textContent)
          : requestAnimationFrame(look);
      look();
    });
  }, [x, y, selector]);
  await page.touchscreen.tap(x, y);
  return await page.evaluate("found");
}

Deno.test("the page is worked without a mouse", async (t) => {
  await using browser = await startBrowser();

  await t.step("by keyboard, and the focus comes back after each dialog", async () => {
    await using site = await smallSite();
    const start = await site.maps();
    await using page = await browser.open(site.url);
    const hasFocus = (locator) => locator.and(page.locator(":focus")).waitFor();
    await page.tabTo(page.tile("B1:0"));
    await page.press("ArrowDown", "ArrowRight");
    assert.equal(await page.focused(), "B1:4");
    await page.press("Enter");
    await page.keyboard.type("1:2\n");
    await page.expectDone(`Mapped card ${iccid(4)} to C1:2`);
    assert.equal(await page.focused(), "B1:4");

    await page.tabTo(page.tile("C1:0"));
    await page.press("End", "PageUp", "PageUp", "ArrowRight", "ArrowRight");
    assert.equal(await page.focused(), "C1:2");
    await page.press("Space", "Tab", "ArrowDown", "Enter");
    await page.expectDone(`Mapped card ${iccid(5)} to C1:2`);
    await page.press("Enter", "Tab", "Tab", "Enter");
    await page.expectDone("Unmapped C1:2");
    assert.deepEqual(await site.maps(), start);
    await page.press("Tab", "Enter");
    await page.expectDone(`Mapped card ${iccid(5)} to C1:2`);
    assert.equal(await page.focused(), "C1:2");

    await page.press("Home", "Enter");
    await page.tabTo(page.button("Unmap"));
    await page.press("Enter");
    await hasFocus(page.button("Cancel"));
    await page.press("Enter");
    await hasFocus(page.button("Unmap"));
    await page.press("Escape");
    await hasFocus(page.tile("C1:0"));

    // This modem is offline, so its tile goes with its map.
    await page.press("End", "Enter");
    await page.tabTo(page.button("Unmap"));
    await page.press("Enter");
    await page.expectDone("Unmapped C3:0");
    await hasFocus(page.locator("#clients .tile"));

    await page.press("/");
    await page.tabTo(page.button("New map"));
    await page.press("Enter", "Escape");
    await hasFocus(page.button("New map"));
  });

  await t.step("by touch, and no button takes the second half of a double tap", async () => {
    await using site = await smallSite();
    const start = await site.maps();
    await using page = await browser.open(site.url, PHONE);
    await page.tile("B1:1").tap();
    const unmap = await centreOf(page.button("Unmap"));
    await page.button("Close").tap();

    /** Puts an element where a button is going to appear. */
    const moveTo = async (locator, { x, y }) => {
      const from = await centreOf(locator);
      await locator.evaluate((element, [dx, dy]) => {
        Object.assign(element.style, { translate: `${dx}px ${dy}px`, zIndex: 9 });
      }, [x - from.x, y - from.y]);
    };
    await moveTo(page.tile("B1:1"), unmap);
    assert.equal(await buttonUnderSecondTap(page, unmap, ".sheet"), undefined);
    await page.button("Close").tap();
    await page.tile("B1:1").evaluate((tile) => tile.style.translate = "");

    await page.tile("B1:0").tap();
    await page.button("Unmap").tap();
    const confirm = await centreOf(page.button("Unmap", page.question));
    await moveTo(page.button("Cancel"), await centreOf(page.button("Unmap", page.sheet)));
    await page.button("Cancel").evaluate((button) =>
      button.closest("dialog").style.overflow = "visible"
    );
    const isAnswered = "#page:not(:has(.confirmation))";
    assert.equal(await buttonUnderSecondTap(page, unmap, isAnswered), undefined);

    await page.button("Unmap").tap({ trial: true });
    await moveTo(page.button("Unmap"), confirm);
    assert.equal(await buttonUnderSecondTap(page, confirm, ".confirmation"), undefined);
    assert.deepEqual(await site.maps(), start);
    await page.button("Unmap", page.question).tap();
    await page.expectDone("Unmapped C1:0");
  });
});
