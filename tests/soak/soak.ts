// Usage: soak.ts SECONDS [SEED]
//
// Eight slots under checked traffic, through storms of overlapping faults. After each storm every
// slot must work again by itself, and then the processes are measured. The seed fixes the order of
// the faults and the modems' choices; where in a command a fault lands is up to the scheduler.

import { makeKeys } from "../support/site.ts";
import { sleep } from "../support/wait.ts";
import { COMMON, DEAD_LINKS, type Fault, floodAll, FLOODS, OUTAGES, RESTARTS } from "./faults.ts";
import { Random } from "./random.ts";
import { Site } from "./site.ts";
import { judge, megabytes, UsageMeter } from "./usage.ts";

const STORM_MS = 15_000;
/** Two keepalives of 40 s, one after the other, and the longest delays of dialling and insertion. */
const RECOVERY_MS = 120_000;
/** The programs give memory back within 10 s of a flood. */
const COLLECTOR_MS = 12_000;

const seconds = Number(Deno.args[0]);
const seed = Number(Deno.args[1] ?? Math.floor(Math.random() * 2 ** 31));
if (!(seconds > 0) || !Number.isInteger(seed)) {
  console.error(`Cannot use "${Deno.args.join(" ")}": expected SECONDS and a whole SEED or none`);
  Deno.exit(2);
}

const elapsed = () => performance.now() / 1000;
const say = (text: string) => console.log(`${elapsed().toFixed(0).padStart(4)} s  ${text}`);
const directory = Deno.makeTempDirSync({ prefix: "remsim-soak-" });
await makeKeys(directory, "server", "bank 1", "client 1");
const site = new Site(directory, seed);
const meters = site.daemons.map((daemon) =>
  [daemon.name, new UsageMeter(() => daemon.pid)] as const
);
const struck: Record<string, number> = {};
const history: string[] = [];

function fail(error: Error): never {
  for (const daemon of site.daemons) {
    daemon.abandon();
    Deno.writeTextFileSync(`${site.directory}/${daemon.name}.log`, daemon.log);
  }
  Deno.writeTextFileSync(`${site.directory}/faults.log`, history.join(""));
  Deno.removeSync(site.bus.env.USB_SHIM_DIR, { recursive: true });
  say(`FAILED: ${error.message}`);
  say(`The logs are in ${site.directory}. Again: make soak SOAK_SEED=${seed}`);
  Deno.exit(1);
}

function checkBoards() {
  const [violation] = site.bus.violations;
  if (violation) fail(new Error(`Protocol violation: ${violation}`));
}

async function storm(number: number, faults: Fault[]) {
  const random = new Random(seed, 1000 + number);
  const busy = new Set<string | undefined>();
  const running: Promise<void>[] = [];
  const strike = async ({ name, part, run }: Fault, choices: Random) => {
    if (part && busy.has(part)) return;
    busy.add(part);
    history.push(`${new Date().toISOString()} ${name}\n`);
    if (await run(site, choices) !== false) struck[name] = (struck[name] ?? 0) + 1;
    busy.delete(part);
  };
  for (let at = 0, gap; at < STORM_MS; at += gap) {
    running.push(strike(random.pick(faults), new Random(random.int(0, 2 ** 31), 0)).catch(fail));
    await sleep(gap = random.int(0, 1200));
  }
  await Promise.all(running);
}

/** Waits until the site is whole and every slot has gone on for a full round of commands since. */
async function recover() {
  const start = performance.now();
  let marks;
  for (;; await sleep(250)) {
    const trouble = await site.trouble();
    if (trouble || marks?.some(({ session }, n) => session !== site.modems[n].session)) {
      marks = null;
    } else marks ??= site.modems.map(({ session }) => ({ session, rounds: session?.rounds }));
    if (marks?.every(({ session, rounds }) => session?.rounds >= rounds + 2)) break;
    if (performance.now() - start > RECOVERY_MS) {
      throw new Error(`No recovery in ${RECOVERY_MS / 1000} s: ${trouble ?? "commands fail"}`);
    }
  }
  for (const modem of site.modems) modem.cards = modem.cards.slice(-1);
  return ((performance.now() - start) / 1000).toFixed(1);
}

/** What the modems of the slots with `ride-out` have had to notice so far. */
function disturbances() {
  return site.modems.filter(({ features }) => features.rideOut)
    .map(({ name, counts }) => `${name}: ${counts.resets} resets, ${counts.failed} failures`).join(
      "; ",
    );
}

async function sample(label: string) {
  const figures = await Promise.all(meters.map(async ([name, meter]) => {
    const { privateKiB, lowKiB, descriptors } = await meter.sample(label.includes("floods"));
    return `${name} ${megabytes(privateKiB)} (${megabytes(lowKiB)}) MB ${descriptors} fd`;
  }));
  say(`${label.padEnd(42)} ${figures.join(", ")}`);
}

/** Restarts end half-way, so that the server and the bankd live long enough to show growth. */
function plan(number: number): [string, Fault[]] {
  if (number % 4 === 1) return ["outages", OUTAGES];
  if (number % 4 === 2) return ["floods, stderr blocked", [...FLOODS, ...FLOODS, ...COMMON]];
  const faults = elapsed() < seconds / 2 ? [...COMMON, ...RESTARTS] : COMMON;
  if (number % 8 === 3) return ["dead links", [...faults, ...DEAD_LINKS, ...DEAD_LINKS]];
  return [faults === COMMON ? "faults" : "faults and restarts", faults];
}

async function report() {
  const sum = (counts: number[]) => counts.reduce((a, b) => a + b, 0);
  const total = (key: string) => sum(site.modems.map(({ counts }) => counts[key]));
  const ahead = (await site.status()).flatMap(({ readAhead }) => readAhead ?? []);
  const [hits, misses] = ["hits", "misses"].map((key) => sum(ahead.map((each) => each[key])));
  say(`${total("answers")} answers checked, ${total("failed")} commands failed with 6f00`);
  say(`${total("sessions")} card sessions, ${site.scriptRuns} event scripts`);
  say(`Read-ahead: ${hits} hits, ${misses} misses`);
  const ridden = (await site.status()).map(({ rideOut }) => rideOut?.riddenOut ?? 0);
  say(`Ride-out: ${sum(ridden)} outages ridden out`);
  say(`${sum(Object.values(struck))} faults:`);
  for (const name of Object.keys(struck).sort()) say(`  ${struck[name]} ${name}`);
  if (hits === 0) throw new Error("Read-ahead never took effect");
  for (const [name, { samples }] of meters) say(judge(name, samples));
}

addEventListener("unhandledrejection", (event) => fail(event.reason));
addEventListener("error", (event) => fail(event.error));
for (const signal of ["SIGINT", "SIGTERM"] as const) {
  Deno.addSignalListener(signal, () => fail(new Error(`Ended by ${signal}`)));
}
setInterval(checkBoards, 100);

try {
  say(`Soaking for ${seconds} s with SOAK_SEED=${seed}; the MB are private memory (and its low)`);
  await site.start();
  await sample(`start: whole in ${await recover()} s`);
  for (let number = 0; number === 0 || elapsed() < seconds; number++) {
    const [label, faults] = plan(number);
    for (const daemon of site.daemons) daemon.stderrBlocked = faults.includes(FLOODS[0]);
    const before = disturbances();
    await storm(number, faults);
    await sample(`${label}: whole in ${await recover()} s`);
    if (faults === OUTAGES && disturbances() !== before) {
      throw new Error(`An outage reached a modem. Before: ${before}. Now: ${disturbances()}`);
    }
  }
  for (const daemon of site.daemons) daemon.stderrBlocked = false;
  // The heaviest floods come last and only then, so that what they leave cannot pass for warm-up.
  await floodAll(site, recover);
  await sleep(COLLECTOR_MS);
  await sample(`all floods at once: whole in ${await recover()} s`);
  await report();
  for (const daemon of site.daemons) await daemon.end("SIGTERM");
  checkBoards();
} catch (error) {
  fail(error);
}
await site.bus[Symbol.asyncDispose]();
Deno.removeSync(site.directory, { recursive: true });
say("Passed");
Deno.exit(0);
