import assert from "node:assert/strict";
import { iccidOf } from "../../../src/soft_card/soft_card.ts";
import { restAt } from "../../support/harness.ts";
import { startBrowser } from "../../server/page/browser.ts";
import { dist, Program, run, tempDir } from "../../support/program.ts";

Deno.test("the demo keeps its first line, and maps the card by its ICCID", async () => {
  const { code, stdout, stderr } = await run("osmo-remsim", ["demo", "-d", "DMAIN:DSLOTMAP"]);
  assert.equal(code, 0, stderr);
  assert.match(stdout, /^# A server on \S+ maps the client to a software SIM in a bank on \S+\.\n/);
  assert.match(stdout, new RegExp(`^# Every link is TLS.*\n# .* card ${iccidOf(0)} in slot`, "m"));
  assert.match(stderr, new RegExp(`Added ${iccidOf(0)} <-> C0:0`));
});

Deno.test("on a host without libssl the demo runs on plain TCP, and says so", async () => {
  const hide = 'for lib in /usr/lib/*/libssl.so.*; do mount --bind /dev/null "$lib"; done';
  const words = ["-rm", "sh", "-c", `${hide}; exec "$0" demo`, dist("osmo-remsim")];
  using cache = tempDir();
  const env = { OSMO_REMSIM_CACHE: cache.path };
  const { code, stdout, stderr } = await run("/usr/bin/unshare", words, { env });
  assert.equal(code, 0, stderr);
  assert.match(stdout, /^# The links are plain TCP[^]*; authenticated/m);
});

Deno.test("demo --serve runs real clients, whose cards can be swapped on the page", async () => {
  await using demo = new Program("osmo-remsim", ["demo", "--serve"]);
  const [url, port] = await demo.waitFor(/http:\/\/127\.0\.0\.1:(\d+)\//, "stdout");
  const { clients, banks } = (await restAt(port)("GET", "/peers")).json;
  assert.deepEqual([...clients, ...banks].map(({ encrypted }) => encrypted), Array(6).fill(true));
  const [, ...advice] = /"(\S+) (cards) (-p) (\d+)"/.exec(demo.stdout)!;
  assert.match((await run(advice[0], advice.slice(1))).stdout, new RegExp(iccidOf(6)));

  await using browser = await startBrowser();
  await using page = await browser.open(url);
  await page.expectTile("B1:7", "Empty");
  await page.expectTile("C2:1", "Waiting");
  await page.expectTile("C3:0", "Offline");
  await page.tile("C1:0").click();
  await page.keyboard.type(`${iccidOf(5)}\n`);
  await page.button("Swap", page.question).click();
  await page.expectTile("C1:0", `In use, ${iccidOf(5)}, Slot B1:5`);
  await page.expectTile("B1:0", "Free");

  demo.kill("SIGINT");
  assert.deepEqual([await demo.exit(), demo.stderr], [0, ""]);
});

Deno.test("demo --serve prints a line that borrows a card, and its modems authenticate", async () => {
  await using demo = new Program("osmo-remsim", ["demo", "--serve"]);
  const [, line] = await demo.waitFor(/: osmo-remsim (borrow .*)\n/, "stdout");
  const [name, ...words] = line.split(" ");
  for (const [card, flags] of [[4, []], [5, ["--ready", "authenticated"]]]) {
    const { code, stdout, stderr } = await run("osmo-remsim", [name, ...flags, ...words]);
    assert.deepEqual([code, stdout], [0, `${iccidOf(card)}\n`], stderr);
  }
});

Deno.test("demo --rest-port needs --serve, and a port that is free", async () => {
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const flags = ["demo", "--rest-port", taken.addr.port];
  const alone = await run("osmo-remsim", flags);
  assert.equal(alone.code, 2);
  assert.match(alone.stderr, /--rest-port needs --serve/);
  const { code, stderr } = await run("osmo-remsim", [...flags, "--serve"]);
  assert.equal(code, 1);
  assert.match(stderr, new RegExp(`REST.*:${taken.addr.port}`));
});
