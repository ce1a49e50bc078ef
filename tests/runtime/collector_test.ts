import assert from "node:assert/strict";
import { CHECKOUT } from "../packaging/support.ts";
import { run, tempDir } from "../support/program.ts";

/** Runs a script under the executable's flags, and gives the JSON that it prints. */
async function evaluate(script) {
  const flags = Deno.readTextFileSync(`${CHECKOUT}/src/runtime/flags.txt`).match(/^--.*/gm);
  using directory = tempDir();
  const path = `${directory.path}/main.js`;
  Deno.writeTextFileSync(path, script);
  const args = ["run", "--no-config", ...flags, path];
  const { stdout, stderr } = await run(Deno.execPath(), args);
  assert.equal(stderr, "");
  return JSON.parse(stdout);
}

Deno.test("old garbage is collected once the heap has grown, and not before", async () => {
  const collectedAfter = (growthBytes) =>
    evaluate(`
      import { keepHeapSmall } from "${CHECKOUT}/src/runtime/collector.ts";
      const turn = () => new Promise((done) => setTimeout(done, 20));
      const held = new Map([["marked", {}]]);
      const mark = new WeakRef(held.get("marked"));
      gc();
      keepHeapSmall(1);
      await turn();
      held.clear();
      held.set("growth", new Uint8Array(${growthBytes}));
      await turn();
      await turn();
      console.log(String(!mark.deref()));`);
  assert.equal(await collectedAfter(0), false);
  assert.equal(await collectedAfter(3 * 2 ** 20), true);
});

Deno.test("minor collections leave nothing behind in the C heap", async () => {
  // Each round fills the young generation about 2,000 times; a task for each would leave 128 KiB.
  const leftBytes = await evaluate(`
    const mallinfo2 = { parameters: [], result: { struct: Array(10).fill("usize") } };
    const libc = Deno.dlopen("libc.so.6", { mallinfo2 }).symbols;
    async function inUseAfterRound() {
      for (let i = 0; i < 500_000; i++) globalThis.garbage = new Array(500);
      await new Promise((done) => setTimeout(done));
      gc();
      return new BigUint64Array(libc.mallinfo2().buffer)[7];
    }
    await inUseAfterRound();
    const before = await inUseAfterRound();
    console.log(String(await inUseAfterRound() - before));`);
  assert.ok(leftBytes < 32 * 1024, `${leftBytes} bytes were left`);
});

Deno.test("the pages that a burst has left are given back", async () => {
  const [peak, after] = await evaluate(`
    import { keepHeapSmall } from "${CHECKOUT}/src/runtime/collector.ts";
    const megabytes = () => /RssAnon:\\s*(\\d+)/.exec(Deno.readTextFileSync("/proc/self/status"))[1] / 1024;
    const start = megabytes();
    keepHeapSmall(1);
    // Every hundredth buffer stays, so the C heap cannot shrink from its end.
    let burst = Array.from({ length: 20_000 }, () => new Uint8Array(2000).fill(1));
    globalThis.kept = burst.filter((_, index) => index % 100 === 0);
    const peak = megabytes() - start;
    burst = undefined;
    await new Promise((done) => setTimeout(done, 50));
    console.log(JSON.stringify([peak, megabytes() - start]));`);
  assert.ok(after < peak / 3, `${peak} MB at the peak, and ${after} MB after it`);
});

Deno.test("floods are followed by one collection at the next check, however many they are", async () => {
  const counts = await evaluate(`
    import { keepHeapSmall, noteFlood } from "${CHECKOUT}/src/runtime/collector.ts";
    let collections = 0, check;
    globalThis.gc = () => collections++;
    const { setInterval } = globalThis;
    globalThis.setInterval = (action) => (check = action, setInterval(() => {}, 1e6));
    keepHeapSmall();
    const floods = () => Array.from({ length: 100 }, noteFlood);
    console.log(JSON.stringify([check, floods, check, check].map((step) => (step(), collections))));`);
  assert.deepEqual(counts, [0, 0, 1, 1]);
});

Deno.test("a link notes a flood, and not a peer's ordinary burst", async () => {
  const collectionsAfter = (bytes) =>
    evaluate(`
      import { tcp } from "${CHECKOUT}/src/net/tcp.ts";
      import { Link } from "${CHECKOUT}/src/rspro/link.ts";
      import { keepHeapSmall } from "${CHECKOUT}/src/runtime/collector.ts";
      import { systemClock as clock } from "${CHECKOUT}/src/time/clock.ts";
      let collections = 0, check;
      globalThis.gc = (options) => collections += options ? 1 : 0;
      const { setInterval } = globalThis;
      globalThis.setInterval = (action) => (check = action, setInterval(() => {}, 1e6));
      keepHeapSmall();
      // Zeros are empty frames of another protocol, and every read is ready at once.
      let left = ${bytes};
      const read = async (buffer) => (left -= buffer.length) < 0 ? 0 : buffer.length;
      const log = { notice() {}, debug() {} };
      using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
      const address = { host: "127.0.0.1", port: listener.addr.port };
      const conn = await tcp.dial(address, { signal: new AbortController().signal });
      await new Promise((onClose) => new Link({ ...conn, read }, { log, clock, onClose }));
      check();
      console.log(String(collections));`);
  assert.equal(await collectionsAfter(64 * 1024), 0);
  assert.equal(await collectionsAfter(300 * 1024), 1);
});
