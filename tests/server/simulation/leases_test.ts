// Jobs borrow cards, and die or return them late, while the server is killed at random moments.
// No two jobs may believe that they hold one card, a job that keeps renewing must keep its lease,
// and in the end every card must be free, at the server and at its bankd.
import assert from "node:assert/strict";
import { allAt } from "../../../src/log/levels.ts";
import { configureLogging } from "../../../src/log/log.ts";
import { Refusal } from "../../../src/server/refusal.ts";
import { forEachSeed } from "../../simulation/world.ts";
import { ICCIDS, slotOf } from "../rig.ts";
import { Site, stateFolder } from "./site.ts";

const RUNS = 25;
const JOBS = 20;
const CLIENTS = [0, 1, 2, 3];
const POOLS = { [ICCIDS[0]]: "a", [ICCIDS[1]]: "a", [ICCIDS[2]]: "b" };
const TTL = 10;
const STORM_MS = 120_000;

async function simulate(world, hasStateFile, totals) {
  using directory = stateFolder();
  const statePath = hasStateFile ? `${directory.path}/maps` : undefined;
  const pass = (ms) => world.run(world.now + ms);
  let lastCommandAt = 0;
  const site = new Site(world, statePath, 2, 2, () => lastCommandAt = world.now);
  using _server = { [Symbol.dispose]: () => site.stopServer() };
  Object.keys(POOLS).forEach((iccid, index) => site.readers.flat()[index].put(iccid));
  /** The jobs that hold a lease and renew it, by its id. */
  const holders = new Map();
  /** What to call for each request that is open, when the server dies. */
  const open = new Set();
  const labels = Object.fromEntries(
    Object.entries(POOLS).map(([iccid, pool]) => [iccid, { pool }]),
  );
  const start = () => {
    site.startServer();
    site.server.change({ labels });
  };
  const kill = () => {
    site.killServer();
    for (const fail of open) fail();
    if (!hasStateFile) holders.clear();
    totals.kills++;
    world.after(world.pick([100, 2000, 15_000]), start);
  };
  /** The server may die right after any request, before or after its answer has left. */
  const mayKill = () => world.fault(0.03) && world.after(0, () => site.server && kill());

  /** Resolves to the lease, a refusal, or undefined if the connection fails. */
  const request = (job) =>
    new Promise((resolve) => {
      if (!site.server) return resolve(undefined);
      const finish = (outcome?) => open.delete(finish) && resolve(outcome);
      open.add(finish);
      site.server.leases.request(job, (outcome) => {
        mayKill();
        world.after(world.random(20), () => finish(outcome));
      });
    });
  /** True if the server agrees, false if it does not know the lease, and undefined if it is down. */
  const call = (method, id) => {
    if (!site.server) return undefined;
    mayKill();
    try {
      return Boolean(site.server.leases[method](id));
    } catch (error) {
      if (error instanceof Refusal) return false;
      throw error;
    }
  };

  const runJob = async (owner) => {
    await world.sleep(world.random(STORM_MS / 2));
    const pool = world.pick(["a", "b"]), client = slotOf(world.pick(CLIENTS));
    let entry;
    while (!entry?.lease) {
      await world.sleep(500);
      entry = await request({ client, where: [["pool", pool]], owner, ttl: TTL, wait: 60 });
    }
    const { id } = entry.lease, { iccid } = entry.map;
    assert.equal(POOLS[iccid], pool);
    for (const other of holders.values()) {
      assert.notEqual(other.iccid, iccid, "a card is lent twice");
      assert.notEqual(other.client.clientId, client.clientId, "a modem is lent twice");
    }
    holders.set(id, entry.map);
    for (let renewals = world.pick([0, 1, 4]); renewals > 0; renewals--) {
      await world.sleep(3000);
      if (call("renew", id) === false) {
        assert.ok(!holders.has(id), "a lease that was renewed is lost");
      }
    }
    const isHeld = holders.delete(id);
    const fate = world.pick(["returned", "returned", "died", "late"]);
    totals[fate]++;
    if (fate === "died") return;
    if (fate === "late") await world.sleep(world.random(5 * TTL * 1000));
    const wasKnown = call("giveBack", id);
    if (fate === "returned" && isHeld) assert.notEqual(wasKnown, false);
    if (wasKnown === false) totals.tooLate++;
    // A job that missed the answer asks again.
    await world.sleep(world.random(5000));
    if (wasKnown) assert.notEqual(call("giveBack", id), true, "a returned lease has come back");
    for (const [id, { iccid }] of site.server ? holders : []) {
      assert.equal(
        site.server.table.ofIccid(iccid)?.lease.id,
        id,
        "a return has ended another lease",
      );
    }
  };

  start();
  [0, 1].forEach((bankId) => site.startBankd(bankId));
  const clients = CLIENTS.map((clientId) => site.startClient(clientId));
  for (let count = 0; count < 3; count++) {
    world.after(world.random(STORM_MS), () => site.server && kill());
  }
  world.after(STORM_MS, () => world.hostile = false);
  let done = 0, failure;
  for (let job = 0; job < JOBS; job++) {
    runJob(`job-${job}`).then(() => done++, (error) => failure ??= error);
  }
  await world.run(20 * STORM_MS, () => failure || (done === JOBS && !world.hostile));
  if (failure) throw failure;
  assert.equal(done, JOBS, "a job never got a card");

  await pass(60_000);
  assert.deepEqual(site.server.maps, []);
  assert.ok(lastCommandAt > 0 && world.now - lastCommandAt > 20_000, "a client still has a card");
  assert.deepEqual(
    site.bankds.flatMap(({ slots }) => slots.flatMap(({ client }) => client ?? [])),
    [],
  );
  // Without a state file, a kill can lose the word to a client that its bankd has shut it out.
  if (!statePath) return;
  assert.deepEqual(clients.map((client) => client.status().mapping), CLIENTS.map(() => null));
  assert.doesNotMatch(Deno.readTextFileSync(statePath), /client/);
}

for (const hasStateFile of [true, false]) {
  Deno.test(`no card is lent twice or lost, ${hasStateFile ? "with" : "without"} a state file`, async () => {
    configureLogging({ levels: allAt("fatal") });
    const totals = { kills: 0, returned: 0, died: 0, late: 0, tooLate: 0 };
    await forEachSeed(RUNS, (world) => simulate(world, hasStateFile, totals));
    assert.ok(Object.values(totals).every((count) => count >= 5), JSON.stringify(totals));
  });
}
