// A server with 2,000 peers and a full history: how fast it answers the operator, and what a change
// of a map costs. That cost is compared with the server of the release in the folder
// REMSIM_PREVIOUS_BIN or, without one, with this server on an empty history.

import { MAX_HISTORY_ROWS } from "../src/api/types.ts";
import { iccidOf } from "../src/soft_card/soft_card.ts";
import {
  asServer,
  dialAsClient,
  dialAsOurBank,
  SERVER_FLAGS,
  slotMap,
} from "../tests/support/harness.ts";
import { dist, Program, run, tempDir } from "../tests/support/program.ts";
import { mustRest } from "./rest.ts";
import { inTurns, percentile, type Row, timed } from "./rig.ts";

const CLIENTS = 2000;
const SLOTS_PER_BANK = 500;
/** Every tenth client is mapped to a slot that its bank lacks, which is a problem. */
const FAULTY_EVERY = 10;
const ANSWER_LIMIT_MS = 500;
/** What still counts as the same cost, given the noise of a shared machine. */
const SAME_COST = 1.25;

const MAPS = Array.from({ length: CLIENTS }, (_, n) => {
  const slotNr = n % SLOTS_PER_BANK + (n % FAULTY_EVERY === 1 ? SLOTS_PER_BANK : 0);
  return slotMap(Math.floor(n / SLOTS_PER_BANK), slotNr, n >> 2, n & 3);
});

async function startFleet(stack: AsyncDisposableStack, program: string, fillsHistory: boolean) {
  const flags = [...SERVER_FLAGS, "--state-file", `${stack.use(tempDir()).path}/maps.json`];
  const server = await asServer(stack.use(new Program(program, flags)));
  // Each round adds and removes every map.
  for (let events = 0; fillsHistory && events < MAX_HISTORY_ROWS; events += 2 * CLIENTS) {
    await mustRest(server, "POST", "/changes", { add: MAPS });
    await mustRest(server, "POST", "/changes", { remove: MAPS.map(({ client }) => client) });
  }
  for (let first = 0; first < CLIENTS; first += SLOTS_PER_BANK) {
    const iccids = Array.from({ length: SLOTS_PER_BANK }, (_, n) => iccidOf(first + n));
    stack.use(await dialAsOurBank(server.port, first / SLOTS_PER_BANK, iccids));
  }
  let onConfigured = () => {};
  for (const map of MAPS) {
    const { peer } = stack.use(await dialAsClient(server.port, map.client));
    peer.recording = false;
    peer.onMessage = (caller, { kind }) => {
      if (kind.endsWith("Req")) caller.send(kind.replace(/Req$/, "Res"), { result: "ok" });
      if (kind === "configClientBankReq" && map === MAPS[0]) onConfigured();
    };
    await mustRest(server, "POST", "/slotmaps", map);
  }
  /** The time until a request is answered and the first client has been told. */
  const change = (...request) =>
    timed(() =>
      Promise.all([
        new Promise<void>((resolve) => onConfigured = resolve),
        mustRest(server, ...request),
      ])
    );
  const removeAndAdd = async () =>
    (await change("DELETE", "/slotmaps/0") + await change("POST", "/slotmaps", MAPS[0])) / 2;
  return Object.assign(server, { removeAndAdd });
}

export async function problems(): Promise<Row[]> {
  await using stack = new AsyncDisposableStack();
  const server = await startFleet(stack, dist("osmo-remsim-server"), true);
  const { history } = await mustRest(server, "GET", `/history?limit=${MAX_HISTORY_ROWS}`);
  if (history.length < MAX_HISTORY_ROWS) {
    throw new Error(`The history has ${history.length} events`);
  }

  const command = (expectedCode: number, ...words: string[]) => async () => {
    const { code, stderr } = await run("osmo-remsim", [...words, "-p", server.restPort]);
    if (code !== expectedCode) throw new Error(`${words[0]} exited ${code}: ${stderr}`);
  };
  const answers = {
    "problems": command(3, "problems"),
    "history": command(0, "history"),
    "history of one client": command(0, "history", "C0:1"),
    "history of an unknown card": command(0, "history", iccidOf(CLIENTS)),
  };
  const times = await inTurns(Object.values(answers), 7, timed);
  const rows: Row[] = Object.keys(answers).map((name, i) => ({
    measure: `2,000 peers, full history: ${name}`,
    unit: "ms",
    ours: percentile(times[i]),
    limit: ANSWER_LIMIT_MS,
  }));

  const previous = Deno.env.get("REMSIM_PREVIOUS_BIN");
  const program = previous ? `${previous}/osmo-remsim-server` : dist("osmo-remsim-server");
  const other = await startFleet(stack, program, false);
  const [ours, baseline] = (await inTurns([server, other], 500, (one) => one.removeAndAdd()))
    .map((samples) => percentile(samples));
  const against = previous ? "the previous release" : "an empty history";
  const measure = `2,000 peers, full history: a change of a map, against ${against}`;
  return [...rows, { measure, unit: "ms", ours, baseline, limit: SAME_COST, relative: true }];
}
