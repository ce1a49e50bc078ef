// What a real slot does with its links and timers, over minutes of simulated time.

import assert from "node:assert/strict";
import { SlotRunner } from "../../src/client/slot_runner.ts";
import { answerOf, Bank, BANKD, CLIENT, SERVER } from "./bank.ts";
import { World } from "./world.ts";

const READ = "00b2010403";

async function begin(own = {}, frontend = {}) {
  const world = new World(0), bank = new Bank(world), events = [];
  world.hostile = false;
  const settings = { server: SERVER, clientSlot: CLIENT, commandTimeoutMs: 60_000, ...own };
  const slot = new SlotRunner({ ...settings, transport: bank.network, clock: world.clock }, {
    onInsert: () => events.push("insert"),
    onRemove: () => events.push("remove"),
    ...frontend,
  });
  slot.start();
  bank.map(0);
  await world.run(1000);
  const read = (command = READ) =>
    slot.transmit(
      Uint8Array.fromHex(command),
      (outcome) => events.push(outcome.toHex?.() ?? outcome),
    );
  return { world, bank, slot, events, read, route: bank.network.route(BANKD.port) };
}

Deno.test("a slow card excuses a late PONG, also when it answers just before the limit", async () => {
  // The first PING leaves at 30 s, and its PONG is due at 40 s.
  for (const answerAt of [39_900, 75_000]) {
    const { world, bank, events, read } = await begin();
    await world.run(25_000);
    bank.cardMs = answerAt - world.now;
    read();
    await world.run(200_000);
    assert.deepEqual(events, ["insert", answerOf(READ, 1)]);
  }
});

Deno.test("a bankd that falls silent while idle is given up after 40 s", async () => {
  const { world, events, route } = await begin();
  route.open[0].other.muted = true;
  await world.run(39_000);
  assert.deepEqual(events, ["insert"]);
  await world.run(41_000);
  assert.deepEqual(events, ["insert", "remove", "insert"]);
});

Deno.test("a command that times out fails, closes its link, and is not sent again", async () => {
  const { world, bank, events, read, route } = await begin();
  bank.cardMs = 100_000;
  read();
  await world.run(60_900);
  assert.deepEqual(events, ["insert"]);
  await world.run(61_100);
  assert.ok(route.dialled[0].closed);
  await world.run(200_000);
  assert.deepEqual(events, ["insert", "timeout", "remove", "insert"]);
  assert.deepEqual(route.dialled.map(({ closed }) => closed), [true, false]);
});

Deno.test("a slot that is unmapped or stopped leaves its links, and dials no more", async () => {
  const { world, bank, slot, events, route } = await begin();
  bank.map(undefined);
  await world.run(100_000);
  assert.deepEqual([route.dialled.length, route.open], [1, []]);
  bank.map(0);
  await world.run(101_000);
  slot.stop();
  await world.run(300_000);
  assert.deepEqual(events, ["insert", "remove", "insert", "remove"]);
  assert.deepEqual([route.open, bank.network.route(SERVER.port).open], [[], []]);
});

Deno.test("a bankd must prove the id of the map's bank", async () => {
  const { world, bank, route } = await begin();
  bank.bankId = 7;
  bank.map(0);
  await world.run(2000);
  assert.equal(route.peerName, "bank-7");
});

Deno.test("a frontend is not called again from within its own callback", async () => {
  let onRemove = () => {};
  const { slot, events } = await begin({}, { onRemove: () => onRemove() });
  onRemove = () => {
    slot.setAttached(true);
    events.push("removed");
  };
  slot.setAttached(false);
  assert.deepEqual(events, ["insert", "removed", "insert"]);
});

Deno.test("an answer that was read ahead does not outlive its card", async () => {
  const { world, bank, slot, events, read } = await begin({ readAhead: true });
  const ask = (command) => (read(command), world.run(world.now + 60));
  bank.cardMs = 20;
  for (let round = 0; round < 4; round++) {
    for (const command of ["00a40004026f07", READ, "00b2020403"]) await ask(command);
  }
  const { hits } = slot.status().readAhead;
  await ask("00a40004026f07");
  await ask(READ);
  assert.ok(hits > 0);
  bank.map(undefined);
  await world.run(world.now + 1);
  await ask("00b2020403");
  assert.deepEqual(events.slice(-2), ["remove", "noCard"]);
});

Deno.test("a fault of our own while a message is handled does not pass for a lost link", async () => {
  const { world, slot, route } = await begin();
  const fault = new Error("ours"), escaped = Promise.withResolvers();
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    escaped.resolve(event.reason);
  }, { once: true });
  slot.transmit(Uint8Array.fromHex(READ), () => {
    throw fault;
  });
  await world.run(2000);
  assert.equal(await escaped.promise, fault);
  assert.deepEqual([route.dialled.length, slot.status().lastError], [1, null]);
});
