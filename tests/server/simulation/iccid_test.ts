// Cards are pulled, swapped and moved while links stall and programs restart. Each storm is followed
// by a calm, after which every client must have exactly the card of its map.
import assert from "node:assert/strict";
import { MapRefused } from "../../../src/server/maps/allocator.ts";
import { allAt } from "../../../src/log/levels.ts";
import { configureLogging } from "../../../src/log/log.ts";
import { forEachSeed } from "../../simulation/world.ts";
import { Site, stateFolder } from "./site.ts";

const RUNS = 100;
const CLIENTS = [0, 1, 2];
const ICCIDS = [1, 2, 3, 4, 5].map((n) => `894902000000000000${n}`);
/** Longer than a stall, a keepalive's timeout and the longest pause between two dials. */
const CALM_MS = 150_000;

async function simulate(world, totals) {
  using directory = stateFolder();
  const pick = (choices) => world.pick(choices), pass = (ms) => world.run(world.now + ms);
  /** Each client's ICCID. Its earlier ones stay allowed until the calm, as news of a change can lag. */
  const wanted = [], allowed = CLIENTS.map(() => new Set());
  const used = [], strays = [];
  const site = new Site(world, `${directory.path}/maps`, 2, 3, (clientId, iccid) => {
    used[clientId] = iccid;
    totals.commands++;
    if (!allowed[clientId].has(iccid)) strays.push(`client ${clientId} reached ${iccid}`);
  });
  using _server = { [Symbol.dispose]: () => site.stopServer() };
  const readers = site.readers.flat();
  // The first card has a twin.
  const tray = [ICCIDS[0], undefined];
  ICCIDS.forEach((iccid, index) => readers[index].put(iccid));

  const map = (clientId, iccid) => {
    if (!site.server) return;
    try {
      site.server.addMap({ iccid, client: { clientId, slotNr: 0 } }, { replace: true });
      allowed[clientId].add(wanted[clientId] = iccid);
    } catch (error) {
      if (!(error instanceof MapRefused)) throw error;
    }
  };
  const unmap = (clientId) => {
    const entry = site.server?.table.ofClient({ clientId, slotNr: 0 });
    if (entry) site.server.removeMap(entry);
    else {
      const rows = Deno.readTextFileSync(site.statePath).split("\n");
      const kept = rows.filter((row) => !row.includes(`"clientId":${clientId},`));
      Deno.writeTextFileSync(site.statePath, kept.join("\n"));
    }
    wanted[clientId] = undefined;
  };
  const swap = () => {
    const [a, b] = [pick(readers), pick(readers)], card = a.iccid;
    a.put(b.iccid);
    b.put(card);
  };
  const exchange = () => {
    const reader = pick(readers);
    tray.push(reader.iccid);
    reader.put(tray.shift());
  };
  const ends = () => site.routes.flatMap(({ open }) => open.flatMap((end) => [end, end.other]));
  const events = [
    ...[swap, swap, swap, exchange, exchange],
    () => map(pick(CLIENTS), pick(ICCIDS)),
    () => world.fault(0.5) ? map(pick(CLIENTS), pick(ICCIDS)) : unmap(pick(CLIENTS)),
    () => site.server ? site.stopServer() : site.startServer(),
    () => pick(ends())?.cutOff(),
    () => Object.assign(pick(ends()) ?? {}, { muted: true }),
    () => pick(site.routes).heldUntil = world.now + pick([500, 5000, 50_000]),
    (bankId = pick([0, 1])) =>
      site.bankds[bankId] ? site.stopBankd(bankId) : site.startBankd(bankId),
  ];
  const startAll = () => {
    if (!site.server) site.startServer();
    for (const bankId of [0, 1]) if (!site.bankds[bankId]) site.startBankd(bankId);
  };

  startAll();
  const slots = CLIENTS.map((clientId) => site.startClient(clientId));
  for (const clientId of CLIENTS) map(clientId, ICCIDS[clientId]);
  for (let storm = 0; storm < 3; storm++) {
    for (let count = 0; count < 15; count++) {
      await pass(pick([0, 30, 300, 3000, 10_000]));
      pick(events)();
    }
    startAll();
    await pass(CALM_MS);

    for (const clientId of CLIENTS) allowed[clientId] = new Set([wanted[clientId]]);
    used.length = 0;
    await pass(5000);
    assert.deepEqual(strays, []);
    for (const clientId of CLIENTS) {
      const iccid = wanted[clientId];
      const copies = readers.filter((reader) => iccid && reader.iccid === iccid).length;
      totals[["without", "served", "twins"][copies]]++;
      // A client that had its card when the twin turned up keeps it.
      const isServed = copies === 1 || (copies === 2 && used[clientId] !== undefined);
      if (copies === 2 && isServed) totals.keptBesideTwin++;
      assert.equal(used[clientId], isServed ? iccid : undefined, `client ${clientId}'s card`);
      assert.equal(slots[clientId].status().mapping !== null, isServed, `client ${clientId}'s map`);
    }
  }
}

Deno.test("a map by ICCID never yields another card, and in the end yields its own", async () => {
  configureLogging({ levels: allAt("fatal") });
  const totals = { commands: 0, without: 0, served: 0, twins: 0, keptBesideTwin: 0 };
  await forEachSeed(RUNS, (world) => simulate(world, totals));
  assert.ok(Object.values(totals).every((count) => count >= 5), JSON.stringify(totals));
});
