import assert from "node:assert/strict";
import { until } from "../support/wait.ts";
import { judge, UsageMeter } from "./usage.ts";

/** Nine samples of a process at a steady 30 MB, whose lows are 22 MB, with `change` applied. */
function samples(change = (_index) => ({})) {
  return Array.from({ length: 9 }, (_, index) => ({
    ...{ pid: 1, residentKiB: 0, privateKiB: 30 * 1024, lowKiB: 22 * 1024 },
    ...{ descriptors: 70, children: 0, flooded: index % 3 === 2 },
    ...change(index),
  }));
}

Deno.test("the soak's verdict does not depend on whether a sample falls on a low", () => {
  const onLow = (at) => samples((index) => index === at ? { privateKiB: 22 * 1024 } : {});
  for (const at of [4, 7]) assert.match(judge("client", onLow(at)), /22\.0 -> 22\.0 MB after/);
});

Deno.test("the soak fails on each kind of growth", () => {
  const atEnd = (change) => (index) => index === 8 ? change : {};
  const kinds = [
    // A leak that garbage hides from every sample.
    (index) => ({ lowKiB: 18 * 1024 + index * 1400 }),
    atEnd({ privateKiB: 39 * 1024 }),
    atEnd({ descriptors: 71 }),
    atEnd({ children: 1 }),
  ];
  for (const kind of kinds) assert.throws(() => judge("client", samples(kind)), /^Error: Growth/);
});

Deno.test("the soak's meter sees a low between two samples", async () => {
  const script = `
    const next = () => Deno.stdin.read(new Uint8Array(1));
    await next();
    const held = new Uint8Array(64 << 20).fill(1);
    console.log("full");
    await next();
    console.log(held.length);`;
  const options = { args: ["eval", script], stdin: "piped", stdout: "piped" };
  await using child = new Deno.Command(Deno.execPath(), options).spawn();
  let reads = 0;
  using meter = new UsageMeter(() => (reads++, child.pid));
  await until("a reading", () => reads > 0);
  const [input, output] = [child.stdin.getWriter(), child.stdout.getReader()];
  await input.write(Uint8Array.of(10));
  await output.read();
  const [first, second] = [await meter.sample(false), await meter.sample(false)];
  await Promise.all([input.close(), output.cancel()]);
  assert.ok(first.lowKiB < first.privateKiB - 60 * 1024, JSON.stringify(first));
  assert.ok(second.lowKiB > 64 * 1024, JSON.stringify(second));
});
