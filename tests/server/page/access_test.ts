// How the page reaches its server: the policy, the token, and losing the server.
import assert from "node:assert/strict";
import { run, tempDir } from "../../support/program.ts";
import { startServer } from "../../support/harness.ts";
import { assertFits, PHONE, startBrowser } from "./browser.ts";
import { iccid, Site, smallSite } from "./site.ts";

Deno.test("only the commands that serve the page hold it", () => {
  const bundles = new URL("../../../build/bundle/", import.meta.url);
  const holders = [...Deno.readDirSync(bundles)].map(({ name }) => name)
    .filter((name) => Deno.readTextFileSync(new URL(name, bundles)).includes("Search by ICCID"));
  assert.deepEqual(holders.sort(), ["demo.js", "server.js"]);
});

Deno.test("the page reaches its server", async (t) => {
  await using browser = await startBrowser();

  await t.step("under a policy that lets no text become markup", async () => {
    await using site = await Site.start();
    await using page = await browser.open(site.url);
    await page.getByText("No bank is connected").waitFor();
    const { "content-security-policy": policy } = (await page.reload()).headers();
    assert.match(policy, /^default-src 'none';.*frame-ancestors 'none'/);
    assert.doesNotMatch(policy, /unsafe|\*|https?:|data:/);

    page.removeAllListeners("console");
    await assert.rejects(page.evaluate(() => document.body.innerHTML = "<b>"), /TrustedHTML/);
  });

  await t.step("with a token, which it asks for and keeps for the tab", async () => {
    using dir = tempDir();
    Deno.writeTextFileSync(`${dir.path}/token`, "s3cret\n");
    await using site = await Site.start("--token-file", `${dir.path}/token`);
    await site.bank(1, 2);
    await site.modem("C1:0");
    await using page = await browser.open(site.url);
    const signIn = async (token) => {
      await page.getByLabel("Token").fill(token);
      await page.keyboard.press("Enter");
    };
    await signIn("wrong");
    await page.getByRole("alert").getByText("does not accept this token").waitFor();
    await signIn("s3cr€t");
    await page.getByRole("alert").getByText("printable ASCII").waitFor();
    assert.deepEqual(await page.tileNames(), []);

    await signIn(" s3cret ");
    await page.tile("B1:1").waitFor();
    await page.reload();
    await page.tile("B1:1").click();
    await page.keyboard.type("C1:0\n");
    await page.expectTile("C1:0", "Mapped");
    assert.deepEqual(await site.maps({ authorization: "Bearer s3cret" }), { "C1:0": iccid(1) });
    assert.deepEqual(page.requests.filter((url) => url.includes("s3cret")), []);
    assert.deepEqual(await page.evaluate(() => [localStorage.length, document.cookie]), [0, ""]);

    await page.button("Sign out").click();
    await page.getByLabel("Token").waitFor();
    assert.deepEqual(await page.tileNames(), []);
    await page.reload();
    await page.getByLabel("Token").waitFor();
  });

  await t.step(
    "and signs out at once, while a reading is under way or the server is gone",
    async () => {
      using dir = tempDir();
      Deno.writeTextFileSync(`${dir.path}/token`, "s3cret");
      await using site = await Site.start("--token-file", `${dir.path}/token`);
      await site.bank(1, 2);
      await using page = await browser.open(site.url, PHONE);
      const assertSignedOut = async () => {
        await page.getByLabel("Token").waitFor();
        assert.doesNotMatch(await page.content(), /8949|B1:0/);
        assert.equal(await page.evaluate(() => sessionStorage.length), 0);
      };
      await page.getByLabel("Token").pressSequentially("s3cret\n");
      await page.tile("B1:0").waitFor();
      const release = await page.holdBack("**/cards");
      await page.waitForRequest("**/cards");
      await page.button("Sign out").click();
      await assertSignedOut();
      release();
      await (await page.waitForResponse("**/cards")).finished();
      await assertSignedOut();

      await page.getByLabel("Token").pressSequentially("s3cret\n");
      await page.tile("B1:0").waitFor();
      site.server.kill("SIGKILL");
      await page.getByText("Server lost").waitFor();
      await assertFits(page);
      await page.button("Sign out").click();
      await assertSignedOut();
    },
  );

  await t.step("with a token that may only borrow, and says why it changes nothing", async () => {
    using dir = tempDir();
    const flags = ["token", "borrow-token"].flatMap((name) => {
      Deno.writeTextFileSync(`${dir.path}/${name}`, name);
      return [`--${name}-file`, `${dir.path}/${name}`];
    });
    await using site = await Site.start(...flags);
    await site.bank(1, 1);
    await using page = await browser.open(site.url);
    await page.getByLabel("Token").pressSequentially("borrow-token\n");
    await page.tile("B1:0").click();
    await page.keyboard.type("1:0\n");
    await page.sheet.getByRole("alert").getByText(/token.*only.*Nothing was changed/).waitFor();
    assert.deepEqual(await site.maps({ authorization: "Bearer token" }), {});
  });

  await t.step("over HTTPS", async () => {
    using dir = tempDir();
    const pem = `${dir.path}/rest.pem`;
    const { stdout } = await run("/usr/bin/openssl", [
      ..."req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc".split(" "),
      ...["-subj", "/CN=localhost", "-keyout", "-"],
    ]);
    Deno.writeTextFileSync(pem, stdout, { mode: 0o600 });
    await using site = await Site.start("--rest-cert", pem);
    await site.bank(1, 1);
    const url = site.url.replace("http", "https");
    await using page = await browser.open(url, { ignoreHTTPSErrors: true });
    await page.tile("B1:0").click();
    await page.keyboard.type("5:0\n");
    await page.expectTile("B1:0", "Modem C5:0");
  });

  await t.step("and says so while the server is frozen or gone", async () => {
    await using site = await smallSite();
    await using page = await browser.open(site.url);
    const banner = page.getByRole("alert").getByText(/does not answer.*how things stood at/);
    const live = page.getByText("Live", { exact: true });
    await live.waitFor();
    site.server.kill("SIGSTOP");
    await banner.waitFor();
    site.server.kill("SIGCONT");
    await live.waitFor();
    assert.equal(await banner.count(), 0);

    site.server.kill("SIGKILL");
    await page.getByText("Server lost").waitFor();
    await page.waitForFunction(() => document.title.startsWith("Server lost"));
    await page.tile("C1:1").click();
    assert.ok(await page.button("Unmap").isDisabled());
    await page.button("Close").click();

    await using _successor = await startServer("--rest-port", site.server.restPort);
    await live.waitFor();
    await page.getByText("No bank is connected").waitFor();
  });

  await t.step("and takes no proxy's error page for an answer", async () => {
    await using site = await smallSite();
    await using page = await browser.open(site.url);
    for (const [status, text] of [[502, "status 502"], [200, "not our server's"]]) {
      await page.route("**/cards", (route) => route.fulfill({ status, body: "<h1>Oops</h1>" }));
      await page.getByRole("alert").getByText(text).waitFor();
    }
    await page.unrouteAll();
    await page.getByText("Live", { exact: true }).waitFor();
  });
});
