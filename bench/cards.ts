// The built server with 1,000 and with 10,000 cards, each mapped by its ICCID in a state file: the
// time of GET /cards, and of one change. Usage: deno run -A --no-check bench/cards.ts

import { formatState } from "../src/server/state/format.ts";
import { formatTable } from "../src/text/table.ts";
import { dialAsClient, dialAsOurBank, startServer } from "../tests/support/harness.ts";
import { tempDir } from "../tests/support/program.ts";

const SIZES = [1000, 10_000];
const SLOTS_PER_BANK = 500;
/** What still counts as the same cost, given the noise of a shared machine. */
const NOISE = 1.25;

const iccidOf = (n: number) => `89490200000${String(n).padStart(8, "0")}`;
const mapOf = (n: number) => ({ iccid: iccidOf(n), client: { clientId: n >> 4, slotNr: n & 15 } });
const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function timed(work: () => Promise<unknown>) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Starts a server with `size` cards. Resolves to its measurements, which all use the first card. */
async function fill(stack: AsyncDisposableStack, size: number, path: string) {
  const maps = Array.from({ length: size }, (_, n) => mapOf(n));
  Deno.writeTextFileSync(path, formatState(maps, 2));
  const server = stack.use(await startServer("--state-file", path));
  const banks = [];
  for (let first = 0; first < size; first += SLOTS_PER_BANK) {
    const iccids = maps.slice(first, first + SLOTS_PER_BANK).map(({ iccid }) => iccid);
    banks.push(stack.use(await dialAsOurBank(server.port, banks.length, iccids)));
  }
  const { cards } = (await server.rest("GET", "/cards")).json;
  const mapped = cards.filter(({ iccid, client }) => iccid && client).length;
  if (mapped !== size) throw new Error(`The server has ${mapped} mapped cards of ${size}`);

  const client = stack.use(await dialAsClient(server.port, maps[0].client));
  await client.expect("configClientBankReq");
  let onConfigured = () => {};
  client.peer.onMessage = () => {
    client.send("configClientBankRes", { result: "ok" });
    onConfigured();
  };
  /** The time until `action` is done and the client has been told. */
  const change = (action: () => Promise<unknown>) =>
    timed(() => Promise.all([new Promise<void>((resolve) => onConfigured = resolve), action()]));
  const expect = async (status: number, ...request) => {
    const answer = await server.rest(...request);
    if (answer.status !== status) throw new Error(`${request[0]} failed: ${answer.json.error}`);
  };
  const url = `http://127.0.0.1:${server.restPort}/api/backend/v1/cards`;
  return {
    list: () => timed(async () => await (await fetch(url)).bytes()),
    async add() {
      await change(() => expect(200, "DELETE", "/maps/0"));
      return await change(() => expect(201, "POST", "/slotmaps", maps[0]));
    },
    async insert() {
      await change(() => banks[0].sendReport(0, null));
      return await change(() => banks[0].sendReport(0, maps[0].iccid));
    },
  };
}

const MEASUREMENTS = [
  { name: "GET /cards", key: "list", samples: 60, growth: SIZES[1] / SIZES[0] },
  { name: "A map by ICCID is added", key: "add", samples: 500, growth: 1 },
  { name: "A mapped card is put in", key: "insert", samples: 500, growth: 1 },
];

using directory = tempDir();
await using stack = new AsyncDisposableStack();
const rigs = [];
for (const size of SIZES) rigs.push(await fill(stack, size, `${directory.path}/${size}.json`));

const rows = [["", ...SIZES.map((size) => `${size} CARDS`), "RATIO", "GOAL", ""]];
for (const { name, key, samples, growth } of MEASUREMENTS) {
  const times = rigs.map((): number[] => []);
  // In turns, so that both sizes meet the same load on the machine.
  for (let sample = 0; sample < samples; sample++) {
    for (const [index, rig] of rigs.entries()) times[index].push(await rig[key]());
  }
  const [small, large] = times.map(median);
  const met = large / small <= growth * NOISE;
  if (!met) Deno.exitCode = 1;
  const shown = [small, large].map((ms) => `${ms.toFixed(2)} ms`);
  rows.push([name, ...shown, (large / small).toFixed(2), String(growth), met ? "ok" : "MISS"]);
}
console.log(formatTable(rows).trimEnd());
