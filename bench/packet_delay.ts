// Times a modem's start-up through a link that delays packets, a real bankd and a real pcscd.
// Only such a link shows what Nagle's algorithm and delayed acknowledgements cost.

import { restAt } from "../tests/support/harness.ts";
import { startPcscd } from "../tests/support/pcscd.ts";
import { Program, tempDir } from "../tests/support/program.ts";
import { TraceCard } from "../tests/support/trace_card.ts";
import { VirtualReader } from "../tests/support/vpcd.ts";
import { sleep, until } from "../tests/support/wait.ts";
import { delayedLink, NEAR, sh } from "./delayed_link.ts";
import { type Maker, MAKERS, OURS, plugBoards, type Row, startUsb, THEIRS } from "./rig.ts";
import {
  CARD_MS,
  FAST_LINK_LIMIT,
  FAST_LINK_MS,
  HAS_LIMITS,
  readTrace,
  startUp,
  TRACE_PATH,
} from "./start_up.ts";

/** The second start-up's limit at each round trip, as a share of the baseline. */
const LIMITS = { 100: 0.3, 20: 0.6 };
/** The modem cannot see when its reset has reached the card, so it allows this long. */
const RESET_MS = 2000;

const makerOf = (wanted: string) => MAKERS.find(({ name }) => name === wanted);

/** Starts a server here and a bankd at the far end, and maps the card to client 0:0. */
async function startBank(stack: AsyncDisposableStack, link, maker, trace) {
  // The vpcd driver writes a command in two parts, and the second waits for an acknowledgement.
  await sh(
    "ip route change local 127.0.0.1 dev lo table local " +
      "proto kernel scope host src 127.0.0.1 quickack 1",
  );
  const reader = stack.use(new VirtualReader("Trace"));
  const { env } = stack.use(await startPcscd(reader.conf));
  reader.beforeCommand = () => sleep(CARD_MS);
  await reader.insert(new TraceCard(trace));

  const server = stack.use(new Program("osmo-remsim-server"));
  await server.waitFor(/for REST on/);
  const cwd = stack.use(tempDir()).path;
  Deno.writeTextFileSync(`${cwd}/bankd_pcsc_slots.csv`, '"1","0","Trace 00 00"\n');
  const bankd = link.start(maker.path("osmo-remsim-bankd"), ["-i", NEAR, "-n", 1], { cwd, env });
  const rest = restAt(9997);
  const isListed = async () => (await rest("GET", "/banks")).json.banks.length;
  await until(() => `the bankd to call the server\n${bankd.stderr}`, isListed);
  const map = { bank: { bankId: 1, slotNr: 0 }, client: { clientId: 0, slotNr: 0 } };
  await rest("POST", "/slotmaps", map);
  const isActive = async () =>
    (await rest("GET", "/slotmaps")).json.slotmaps[0]?.state === "ACTIVE";
  await until(() => `the bankd to take the map\n${bankd.stderr}`, isActive);
}

/** Seconds for the first and the second start-up with read-ahead, or for one of the baseline. */
async function measure({ client, bankd, roundTripMs, readsAhead }) {
  await using stack = new AsyncDisposableStack();
  const trace = readTrace(TRACE_PATH);
  const link = await delayedLink(stack, roundTripMs);
  await startBank(stack, link, makerOf(bankd), trace);
  const boards = plugBoards(stack, 1);
  const [modem] = boards.modems;
  const flags = readsAhead ? ["--read-ahead"] : [];
  startUsb(stack, makerOf(client), { flags: ["-i", "127.0.0.1"] }, boards, 0, flags);
  // Osmocom's client starts the modem before it has the card's ATR.
  await modem.ready();
  await sleep(RESET_MS);
  const first = await startUp(modem, trace, trace, RESET_MS);
  return readsAhead ? [first, await startUp(modem, trace, trace, RESET_MS)] : [first];
}

/** Runs `measure` in a network namespace that has nothing else. */
async function isolated(job): Promise<number[]> {
  const self = [Deno.execPath(), "run", "-A", "--no-check", import.meta.filename!];
  const { success, stdout } = await new Deno.Command("unshare", {
    args: ["--net", "--map-root-user", ...self, JSON.stringify(job)],
    env: { PATH: `${Deno.env.get("PATH")}:/usr/sbin` },
    stderr: "inherit",
  }).output();
  if (!success) throw new Error(`Cannot measure ${JSON.stringify(job)}`);
  return JSON.parse(new TextDecoder().decode(stdout));
}

/** The rows of one round trip. Its jobs spend their time waiting, so they run at once. */
async function rowsAt(roundTripMs: number): Promise<Row[]> {
  const isFast = roundTripMs === FAST_LINK_MS;
  const job = (client: Maker, bankd: Maker, readsAhead: boolean) =>
    isolated({ client: client.name, bankd: bankd.name, roundTripMs, readsAhead });
  const reference = THEIRS ?? OURS;
  const [[baseline], ...results] = await Promise.all([
    job(isFast ? OURS : reference, reference, false),
    ...MAKERS.map((bankd) => job(OURS, bankd, true)),
  ]);
  const beside = isFast || !THEIRS ? " (beside no read-ahead)" : "";
  return MAKERS.flatMap(({ name }, i) =>
    ["nothing learnt", "the second"].map((which, run) => ({
      measure: `Start-up, packets delayed ${roundTripMs} ms, bankd ${name}, ${which}${beside}`,
      ...{ unit: "s", ours: results[i][run], baseline, relative: true },
      limit: isFast ? FAST_LINK_LIMIT : run === 1 && HAS_LIMITS ? LIMITS[roundTripMs] : undefined,
    }))
  );
}

/** The baseline's bankd is Osmocom's, if that is there. */
export async function delay(): Promise<Row[]> {
  const slow = await Promise.all([rowsAt(100), rowsAt(20)]);
  return [...slow.flat(), ...await rowsAt(FAST_LINK_MS)];
}

if (import.meta.main) console.log(JSON.stringify(await measure(JSON.parse(Deno.args[0]))));
