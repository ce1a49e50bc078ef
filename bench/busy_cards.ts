// A full rack of busy cards behind the built bankd, against a C thread for each card.
// Each client sends its next command when it has the last answer, as a modem does.
// Usage: deno run -A --no-check bench/busy_cards.ts

import { messageFrame } from "../src/rspro/ipa.ts";
import { NO_FLAGS } from "../src/rspro/messages.ts";
import { formatTable } from "../src/text/table.ts";
import { identity } from "../tests/support/peers.ts";
import { run, tempDir } from "../tests/support/program.ts";
import { compileRack, RACK_CARDS, startRackBank } from "../tests/support/rack_bank.ts";

const COMMAND_MS = 10;
const WARM_UP_MS = 2000;
/** The whole must end before the bankd's first PING, which these clients do not answer. */
const MEASURE_MS = 4000;
const MIN_RATIO = 0.9;

async function output(program: string, args: (string | number)[]) {
  const { code, stdout, stderr } = await run(program, args);
  if (code !== 0) throw new Error(`${program} failed: ${stderr}`);
  return stdout;
}

async function threadsRate() {
  using directory = tempDir();
  await compileRack(`${directory.path}/threads`, COMMAND_MS);
  return Number(await output(`${directory.path}/threads`, [MEASURE_MS / 1000]));
}

/** A client's greeting and its command, as frames in hex. */
function framesOf({ bank, client }) {
  const hello = { identity: identity("remsimClient"), clientSlot: client };
  const data = Uint8Array.of(0x00, 0xb0, 0, 0, 2);
  const command = { fromClientSlot: client, toBankSlot: bank, flags: NO_FLAGS, data };
  return [
    messageFrame({ kind: "connectClientReq", body: hello }, 0).toHex(),
    messageFrame({ kind: "tpduModemToCard", body: command }, 0).toHex(),
  ];
}

async function bankdRate() {
  await using stack = new AsyncDisposableStack();
  const { bankd, maps, path } = await startRackBank(stack, COMMAND_MS);
  const source = new URL("busy_clients.c", import.meta.url).pathname;
  await output("/usr/bin/cc", [
    "-O2",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-o",
    `${path}/clients`,
    source,
  ]);
  const rssMb = () => {
    const status = Deno.readTextFileSync(`/proc/${bankd.pid}/status`);
    return Number(/VmRSS:\s*(\d+)/.exec(status)![1]) * 1024 / 1e6;
  };
  const idleMb = rssMb();
  const times = [WARM_UP_MS / 1000, MEASURE_MS / 1000];
  const rate = await output(`${path}/clients`, [bankd.port, ...times, ...maps.flatMap(framesOf)]);
  return { rate: Number(rate), idleMb, busyMb: rssMb() };
}

const threads = await threadsRate();
const { rate, idleMb, busyMb } = await bankdRate();
const met = rate / threads >= MIN_RATIO;
if (!met) Deno.exitCode = 1;
console.log(
  formatTable([
    ["BUSY CARDS", "THREADS", "BANKD", "RATIO", "RSS IDLE", "RSS BUSY", ""],
    [
      `${RACK_CARDS} of ${COMMAND_MS} ms`,
      ...[threads, rate].map((value) => `${value.toFixed(0)}/s`),
      (rate / threads).toFixed(2),
      ...[idleMb, busyMb].map((mb) => `${mb.toFixed(0)} MB`),
      met ? "ok" : "MISS",
    ],
  ]).trimEnd(),
);
