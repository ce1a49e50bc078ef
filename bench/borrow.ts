// Leases: 200 real "borrow" processes over 50 cards and 50 modems, and the choice among 10,000 cards.

import { demoModem } from "../src/cli/demo/modem.ts";
import { DEFAULT_COMMAND_TIMEOUT_MS } from "../src/client/slot_runner.ts";
import { iccidOf } from "../src/soft_card/soft_card.ts";
import { startLab } from "../tests/api/lab.ts";
import { dialAsOurBank, startServer } from "../tests/support/harness.ts";
import { tempDir } from "../tests/support/program.ts";
import { sleep } from "../tests/support/wait.ts";
import { mustRest } from "./rest.ts";
import { percentile, type Row, timed } from "./rig.ts";

const MODEMS = 50;
const JOBS_PER_MODEM = 4;
const KILL_EVERY = 10;
const TTL_S = 10;
const MANY_CARDS = 10_000;
const SLOTS_PER_BANK = 500;

const range = (count: number) => Array.from({ length: count }, (_, n) => n);

/**
 * Each modem has a job that runs and one that waits. The running ones are ended in turn, and the
 * time is taken from the end of a job's command until the next job says that it has its lease.
 */
async function jobs(): Promise<Row[]> {
  await using lab = await startLab({ cardCount: MODEMS });
  const labels = Object.fromEntries(range(MODEMS).map((n) => [iccidOf(n), { pool: "bench" }]));
  await mustRest(lab.server, "POST", "/labels", { labels });
  for (const clientId of range(MODEMS)) {
    const modem = demoModem({
      server: { host: "127.0.0.1", port: lab.server.port },
      clientSlot: { clientId, slotNr: 0 },
      commandTimeoutMs: DEFAULT_COMMAND_TIMEOUT_MS,
    });
    modem.start();
    lab.owned.defer(() => modem.stop());
  }

  const holders = new Map();
  let lentTwice = 0;
  const running = async (job) => {
    const [iccid] = await job.waitFor(/\d+(?=\n)/, "stdout");
    if (holders.has(iccid) && !holders.get(iccid).hasEnded) lentTwice++;
    holders.set(iccid, job);
  };
  const startJobs = async (ready) => {
    const started = [];
    for (const clientId of range(MODEMS)) {
      const flags = ["--where", "pool=bench", "--ttl", TTL_S, `C${clientId}:0`];
      started.push(lab.start("borrow", ...flags, "--", "sh", "-c", "echo $REMSIM_ICCID; read _"));
    }
    for (const job of started) await ready(job);
    return started;
  };

  const handOvers: number[] = [];
  let failed = 0;
  let current = await startJobs(running);
  for (let round = 1; round <= JOBS_PER_MODEM; round++) {
    const next = round < JOBS_PER_MODEM ? await startJobs((job) => job.waitFor(/Waiting/)) : [];
    const afterKilled = [];
    for (const [n, job] of current.entries()) {
      job.hasEnded = true;
      if ((n + round) % KILL_EVERY === 0) {
        job.kill("SIGKILL");
        await job.closeStdin();
        if (next[n]) afterKilled.push(next[n]);
        continue;
      }
      const ms = await timed(() => (job.write("\n"), next[n]?.waitFor(/Lent/)));
      if (await job.exit() !== 0) failed++;
      if (!next[n]) continue;
      handOvers.push(ms);
      await running(next[n]);
    }
    for (const job of afterKilled) await running(job);
    current = next;
  }
  await sleep(TTL_S * 1000 + 500);
  const left = (await lab.get("maps")).length +
    (await lab.get("cards")).filter(({ inUse }) => inUse).length;
  const measure = "A job ends, until the next has its lease";
  return [
    { measure: `${measure}, median`, unit: "ms", ours: percentile(handOvers), limit: 100 },
    { measure: `${measure}, p95`, unit: "ms", ours: percentile(handOvers, 0.95), limit: 100 },
    { measure: "Of 200 jobs, failed without a kill", unit: "jobs", ours: failed, limit: 0 },
    { measure: "Lent twice", unit: "cards", ours: lentTwice, limit: 0 },
    { measure: "Still lent or in use after 20 kills", unit: "cards", ours: left, limit: 0 },
  ];
}

/** The whole POST /leases, with its write to the database. */
async function choice(): Promise<Row[]> {
  using directory = tempDir();
  await using stack = new AsyncDisposableStack();
  const server = stack.use(await startServer("--state-file", `${directory.path}/maps.json`));
  const iccids = range(MANY_CARDS).map(iccidOf);
  const labels = iccids.map((iccid, n) => [iccid, { country: "DE", tariff: `t${n}` }]);
  for (let first = 0; first < MANY_CARDS; first += SLOTS_PER_BANK) {
    const own = iccids.slice(first, first + SLOTS_PER_BANK);
    stack.use(await dialAsOurBank(server.port, first / SLOTS_PER_BANK, own));
  }
  await mustRest(server, "POST", "/labels", { labels: Object.fromEntries(labels) });

  const rows: Row[] = [];
  const wishes = { all: { country: "d*" }, one: { country: "DE", tariff: `t${MANY_CARDS - 1}` } };
  for (const [matching, where] of Object.entries(wishes)) {
    const times: number[] = [];
    for (const _ of range(50)) {
      const request = { client: { clientId: 0, slotNr: 0 }, where, owner: "bench" };
      let lease;
      times.push(
        await timed(async () => lease = await mustRest(server, "POST", "/leases", request)),
      );
      await mustRest(server, "DELETE", `/leases/${lease.id}`);
    }
    const measure = `A lease among 10,000 labelled cards, of which ${matching} match`;
    rows.push({ measure, unit: "ms", ours: percentile(times), limit: 50 });
  }
  return rows;
}

export async function borrow(): Promise<Row[]> {
  return [...await jobs(), ...await choice()];
}
