// A full rack of busy cards behind the built bankd, against a C thread for each card.
// Each client sends its next command when it has the last answer, as a modem does.
// Usage: deno run -A --no-check bench/busy_cards.ts

import { FrameReader, messageFrame } from "../src/rspro/ipa.ts";
import { NO_FLAGS } from "../src/rspro/messages.ts";
import { formatTable } from "../src/text/table.ts";
import { identity } from "../tests/support/peers.ts";
import { run, tempDir } from "../tests/support/program.ts";
import { compileRack, RACK_CARDS, startRackBank } from "../tests/support/rack_bank.ts";
import { sleep } from "../tests/support/wait.ts";

const COMMAND_MS = 10;
const WARM_UP_MS = 2000;
/** The whole must end before the bankd's first PING, which these clients do not answer. */
const MEASURE_MS = 4000;
const MIN_RATIO = 0.9;

async function threadsRate() {
  using directory = tempDir();
  await compileRack(`${directory.path}/threads`, COMMAND_MS);
  const { code, stdout } = await run(`${directory.path}/threads`, [MEASURE_MS / 1000]);
  if (code !== 0) throw new Error("The threads failed");
  return Number(stdout);
}

/** Keeps one card busy until `load.done`, and checks that every answer is that card's. */
async function keepBusy(port: number, { bank, client }, load) {
  using conn = await Deno.connect({ hostname: "127.0.0.1", port });
  conn.setNoDelay(true);
  const route = { fromClientSlot: client, toBankSlot: bank, flags: NO_FLAGS };
  const data = Uint8Array.of(0x00, 0xb0, 0, 0, 2);
  const command = messageFrame({ kind: "tpduModemToCard", body: { ...route, data } }, 0);
  const hello = { identity: identity("remsimClient"), clientSlot: client };
  await conn.write(messageFrame({ kind: "connectClientReq", body: hello }, 0));
  const buffer = new Uint8Array(512), reader = new FrameReader();
  while (!load.done) {
    const length = await conn.read(buffer);
    if (!length) throw new Error(`The bankd closed slot ${bank.slotNr}`);
    for (const { pdu: { msg } } of reader.push(buffer, length)) {
      if (msg.kind === "connectClientRes") continue;
      if (msg.kind === "tpduCardToModem") {
        if (msg.body.data[0] !== bank.slotNr) throw new Error("An answer came from another card");
        load.answers++;
      }
      await conn.write(command);
    }
  }
}

async function bankdRate() {
  await using stack = new AsyncDisposableStack();
  const { bankd, maps } = await startRackBank(stack, COMMAND_MS);
  const proc = (file: string) => Deno.readTextFileSync(`/proc/${bankd.pid}/${file}`);
  const rssMb = () => Number(/VmRSS:\s*(\d+)/.exec(proc("status"))![1]) * 1024 / 1e6;
  /** The user and system times of proc_pid_stat(5), which come in hundredths of a second. */
  const cpuMs = () =>
    proc("stat").split(") ")[1].split(" ").slice(11, 13).reduce((a, b) => a + b * 10, 0);
  const idleMb = rssMb();
  const load = { done: false, answers: 0 };
  const clients = Promise.all(maps.map((map) => keepBusy(bankd.port, map, load)));
  await Promise.race([clients, sleep(WARM_UP_MS)]);
  const before = { answers: load.answers, at: performance.now(), cpuMs: cpuMs() };
  await Promise.race([clients, sleep(MEASURE_MS)]);
  const answers = load.answers - before.answers;
  const rate = answers / (performance.now() - before.at) * 1000;
  const cpuUs = (cpuMs() - before.cpuMs) * 1000 / answers, busyMb = rssMb();
  load.done = true;
  await clients;
  return { rate, cpuUs, idleMb, busyMb };
}

const threads = await threadsRate();
const { rate, cpuUs, idleMb, busyMb } = await bankdRate();
const met = rate / threads >= MIN_RATIO;
if (!met) Deno.exitCode = 1;
console.log(
  formatTable([
    ["BUSY CARDS", "THREADS", "BANKD", "RATIO", "CPU A COMMAND", "RSS IDLE", "RSS BUSY", ""],
    [
      `${RACK_CARDS} of ${COMMAND_MS} ms`,
      ...[threads, rate].map((value) => `${value.toFixed(0)}/s`),
      (rate / threads).toFixed(2),
      `${cpuUs.toFixed(0)} us`,
      ...[idleMb, busyMb].map((mb) => `${mb.toFixed(0)} MB`),
      met ? "ok" : "MISS",
    ],
  ]).trimEnd(),
);
