// The built server with 2,000 connected clients and their maps: its memory, and the time that adding
// a map takes at 200 and at 2,000 maps. Usage: deno run -A --no-check bench/server.ts

import { formatTable } from "../src/text/table.ts";
import { dialAsBank, dialAsClient, slotMap, startServer } from "../tests/support/harness.ts";
import { tempDir } from "../tests/support/program.ts";

const SIZES = [200, 2000];
const SLOTS_PER_BANK = 500;
const SAMPLES = 1000;
const MAX_RSS_MB = 150;
/** What still counts as the same cost, given the noise of a shared machine. */
const MAX_RATIO = 1.25;

const nth = (n: number) =>
  slotMap(Math.floor(n / SLOTS_PER_BANK), n % SLOTS_PER_BANK, n >> 2, n & 3);
const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** A server that holds `size - 1` maps, with a connected client for each and for one more. */
async function fill(stack: AsyncDisposableStack, size: number, flags: string[]) {
  const server = stack.use(await startServer(...flags));
  let onConfigured = () => {};
  const script = (caller, { kind }) => {
    caller.send(kind.replace(/Req$/, "Res"), { result: "ok" });
    if (kind === "configClientBankReq") onConfigured();
  };
  const join = async (dialling, greeting: string) => {
    const caller = stack.use(await dialling);
    await caller.expect(greeting);
    Object.assign(caller.peer, { recording: false, onMessage: script });
  };
  /** The time from the request until it is answered and the client has been told. */
  const change = async (status: number, ...request) => {
    const configured = new Promise<void>((resolve) => onConfigured = resolve);
    const start = performance.now();
    const answer = await server.rest(...request);
    if (answer.status !== status) throw new Error(`${request[0]} failed: ${answer.json.error}`);
    await configured;
    return performance.now() - start;
  };

  const numbers = Array.from({ length: size }, (_, n) => n);
  const bankIds = new Set(numbers.map((n) => nth(n).bank.bankId));
  await Promise.all([
    ...[...bankIds].map((id) => join(dialAsBank(server.port, id), "connectBankRes")),
    ...numbers.map((n) => join(dialAsClient(server.port, nth(n).client), "connectClientRes")),
  ]);
  const add = (n = size - 1) => change(201, "POST", "/slotmaps", nth(n));
  for (const n of numbers.slice(0, -1)) await add(n);
  const { bankId, slotNr } = nth(size - 1).bank;
  const remove = () => change(200, "DELETE", `/slotmaps/${bankId * 65536 + slotNr}`);
  return { server, add, remove, times: [] as number[] };
}

async function measure(withStateFile: boolean) {
  using directory = tempDir();
  await using stack = new AsyncDisposableStack();
  const rigs = [];
  for (const size of SIZES) {
    const flags = withStateFile ? ["--state-file", `${directory.path}/${size}.json`] : [];
    rigs.push(await fill(stack, size, flags));
  }
  // In turns, so that both sizes meet the same load on the machine.
  for (let sample = 0; sample < SAMPLES; sample++) {
    for (const rig of rigs) {
      rig.times.push(await rig.add());
      await rig.remove();
    }
  }
  const { server, add } = rigs[1];
  await add();
  const active = (await server.maps()).filter(({ state }) => state === "ACTIVE").length;
  const clients = (await server.rest("GET", "/clients")).json.clients.length;
  if (active !== SIZES[1] || clients !== SIZES[1]) {
    throw new Error(`The server has ${clients} clients and ${active} active maps`);
  }
  const status = Deno.readTextFileSync(`/proc/${server.pid}/status`);
  const peakMb = Number(/VmHWM:\s*(\d+)/.exec(status)![1]) * 1024 / 1e6;
  const [small, large] = rigs.map(({ times }) => median(times));
  return { peakMb, small, large, ratio: large / small };
}

const rows = [["STATE FILE", "PEAK RSS", ...SIZES.map((size) => `ADD AT ${size}`), "RATIO", ""]];
for (const withStateFile of [false, true]) {
  const { peakMb, small, large, ratio } = await measure(withStateFile);
  const met = peakMb < MAX_RSS_MB && ratio <= MAX_RATIO;
  if (!met) Deno.exitCode = 1;
  rows.push([
    withStateFile ? "yes" : "no",
    `${peakMb.toFixed(0)} MB`,
    ...[small, large].map((ms) => `${ms.toFixed(2)} ms`),
    ratio.toFixed(2),
    met ? "ok" : "MISS",
  ]);
}
console.log(formatTable(rows).trimEnd());
