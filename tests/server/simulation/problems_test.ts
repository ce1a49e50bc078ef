// A site is used as operators use it, and must show no problem. Then faults strike, a few at a time:
// each must show under its code, and all must go once they are mended.
import assert from "node:assert/strict";
import { allAt } from "../../../src/log/levels.ts";
import { configureLogging } from "../../../src/log/log.ts";
import { MapRefused } from "../../../src/server/maps/allocator.ts";
import { forEachSeed } from "../../simulation/world.ts";
import { ICCIDS, slotOf } from "../rig.ts";
import { Site, stateFolder } from "./site.ts";

const RUNS = 20;
const CLIENTS = [0, 1, 2];
/** Longer than any problem takes to come or to go. */
const SETTLE_MS = 70_000;

async function simulate(world, seen) {
  using directory = stateFolder();
  const pass = (ms) => world.run(world.now + ms);
  const site = new Site(world, `${directory.path}/maps`, 2, 3, () => {});
  using _server = { [Symbol.dispose]: () => site.stopServer() };
  const readers = site.readers.flat();
  ICCIDS.forEach((iccid, index) => readers[index].put(iccid));
  const start = (clientId) => site.startClient(clientId, { hasBoard: true });
  const map = (clientId, card) =>
    site.server.addMap({ ...card, client: slotOf(clientId) }, { replace: true });
  const unmap = (clientId) => site.server.change({ remove: [slotOf(clientId)] });
  const restart = async () => {
    site.stopServer();
    await pass(world.random(3000));
    site.startServer();
  };

  site.startServer();
  [0, 1].forEach((bankId) => site.startBankd(bankId));
  const clients = CLIENTS.map(start);
  await pass(5000);
  site.server.change({ labels: Object.fromEntries(ICCIDS.map((iccid) => [iccid, { pool: "a" }])) });

  const mapAny = () => {
    const index = world.pick([0, 1, 2, 3, 4]);
    const bySlot = { bank: { bankId: Math.floor(index / 3), slotNr: index % 3 } };
    try {
      map(world.pick(CLIENTS), world.pick([bySlot, { iccid: ICCIDS[index] }]));
    } catch (error) {
      if (!(error instanceof MapRefused)) throw error;
    }
  };
  const restartClient = async (clientId = world.pick(CLIENTS)) => {
    clients[clientId].stop();
    await pass(world.random(5000));
    clients[clientId] = start(clientId);
  };
  const uses = [mapAny, mapAny, mapAny, () => unmap(world.pick(CLIENTS)), restartClient, restart];
  for (let step = 0; step < 20; step++) {
    const use = world.pick(uses);
    await use();
    await pass(use === restart || use === restartClient ? 5000 : world.pick([0, 100, 4000]));
  }
  site.server.change({
    remove: CLIENTS.map(slotOf),
    add: CLIENTS.map((clientId) => ({ iccid: ICCIDS[clientId], client: slotOf(clientId) })),
  });
  await pass(SETTLE_MS);
  const rows = site.server.history.list({ limit: 1000 });
  assert.deepEqual(rows.filter(({ code }) => code).map(({ text }) => text), []);

  /** By the problem that it must cause, each fault. It returns what mends it. No two hide each other. */
  const put = (index, iccid) => () => {
    const old = readers[index].iccid;
    readers[index].put(iccid);
    return () => readers[index].put(old);
  };
  const faults = {
    "C0:0 offline": () => (clients[0].stop(), () => clients[0] = start(0)),
    "C1:0 cardAbsent": put(1, undefined),
    "C2:0 duplicateId": (twin = start(2)) => () => twin.stop(),
    "B0:0 duplicateCard": put(5, ICCIDS[0]),
    [`${ICCIDS[3]} cardAbsent`]: put(3, undefined),
    "C7:0 noSuchSlot": () => (map(7, { bank: { bankId: 1, slotNr: 9 } }), () => unmap(7)),
    "B5 offline": () => (map(8, { bank: { bankId: 5, slotNr: 0 } }), () => unmap(8)),
    "C2:0 bankUnreachable": () => {
      const route = site.routes[1];
      route.outage = { until: Infinity, hangs: false };
      for (const end of route.open) [end, end.other].forEach((each) => each.cutOff());
      return () => route.outage.until = 0;
    },
  };
  for (let round = 0; round < 2; round++) {
    const chosen = [...new Set([0, 1, 2].map(() => world.pick(Object.keys(faults))))];
    const menders = chosen.map((name) => faults[name]());
    await pass(world.random(20_000));
    // In a restart, either of two clients with one id may get in first.
    if (!chosen.includes("C2:0 duplicateId") && world.fault(0.5)) await restart();
    await pass(SETTLE_MS);
    const shown = () => site.server.problems.list().map(({ where, code }) => `${where} ${code}`);
    assert.deepEqual(chosen.filter((name) => !shown().includes(name)), []);
    for (const name of chosen) seen.add(name);
    for (const mend of menders) mend();
    await pass(SETTLE_MS);
    assert.deepEqual(shown(), []);
  }
  return Object.keys(faults);
}

Deno.test("a healthy site has no problem, and every problem goes when its fault does", async () => {
  configureLogging({ levels: allAt("fatal") });
  const seen = new Set();
  let all;
  await forEachSeed(RUNS, async (world) => void (all = await simulate(world, seen)));
  assert.deepEqual([...seen].sort(), all.sort());
});
