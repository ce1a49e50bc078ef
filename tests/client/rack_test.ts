import assert from "node:assert/strict";
import { Rack } from "../../src/client/rack.ts";
import { sleep } from "../support/wait.ts";

/** A rack of slots that note their starts and stops, and end only when told to. */
function slowRack() {
  const events = [], ends = {};
  const plan = (id, name, path?) => ({
    name,
    fingerprint: id,
    board: { path, interface: 0 },
    start() {
      events.push(`start ${id}`);
      const stop = () => (events.push(`stop ${id}`), new Promise((end) => ends[id] = end));
      return { id, stop };
    },
  });
  const after = async (action) => (action(), await sleep(0), events.splice(0));
  return { rack: new Rack(), plan, ends, after };
}

Deno.test("a slot starts only when all that had its identity or its board have stopped", async () => {
  const { rack, plan, ends, after } = slowRack();
  await after(() => rack.apply([plan("a", "C0", "usb1"), plan("b", "C1", "usb2")]));
  const next = [plan("c", "C0", "usb2"), plan("d", "C2", "usb3")];
  assert.deepEqual(await after(() => rack.apply(next)), ["stop a", "stop b", "start d"]);
  assert.deepEqual(rack.slots().map(({ id }) => id), ["a", "d"]);
  assert.deepEqual(await after(() => ends.a()), []);
  assert.deepEqual(await after(() => ends.b()), ["start c"]);
});

Deno.test("a slot waits for one that took any board, since that may have been its own", async () => {
  const { rack, plan, ends, after } = slowRack();
  await after(() => rack.apply([plan("a", "C0")]));
  assert.deepEqual(await after(() => rack.apply([plan("b", "C1", "usb1")])), ["stop a"]);
  assert.deepEqual(await after(() => ends.a()), ["start b"]);
});

Deno.test("a slot that is replaced while it waits never starts, and its heir waits too", async () => {
  const { rack, plan, ends, after } = slowRack();
  await after(() => rack.apply([plan("a", "C0")]));
  await after(() => rack.apply([plan("b", "C0")]));
  assert.deepEqual(await after(() => rack.apply([plan("c", "C0")])), []);
  assert.deepEqual(await after(() => ends.a()), ["start c"]);
});

Deno.test("a stop waits for slots that a reload removed, and nothing starts after it", async () => {
  const { rack, plan, ends, after } = slowRack();
  await after(() => rack.apply([plan("a", "C0")]));
  await after(() => rack.apply([plan("b", "C0")]));
  let stopped = false;
  rack.stop().then(() => stopped = true);
  assert.deepEqual([await after(() => rack.apply([plan("c", "C1")])), stopped], [[], false]);
  assert.deepEqual([await after(() => ends.a()), stopped], [[], true]);
});
