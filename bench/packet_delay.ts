// Times a modem's start-up through our client, a link that delays packets, a bankd and a real pcscd.
// TRACE names the start-up. Osmocom's bankd is measured too if REMSIM_REF_BIN names its folder.

import { formatTable } from "../src/text/table.ts";
import { restAt } from "../tests/backend/harness.ts";
import { startPcscd } from "../tests/support/pcscd.ts";
import { Program, tempDir } from "../tests/support/program.ts";
import { parseTrace } from "../tests/support/trace.ts";
import { VirtualReader } from "../tests/support/vpcd.ts";
import { sleep, until } from "../tests/support/wait.ts";
import { delayedLink, FAR, NEAR, sh } from "./delayed_link.ts";
import { ROUND_TRIPS_MS } from "./modem_start.ts";
import { OURS, percentile, plugBoards, startUsb, THEIRS, timed } from "./rig.ts";

/** `quickAck` makes the client's host acknowledge at once. */
const BANKS = [
  { name: "ours", maker: OURS },
  ...THEIRS
    ? [{ name: "C", maker: THEIRS }, { name: "C, quickack", maker: THEIRS, quickAck: true }]
    : [],
];
/** The modem cannot see when its reset has reached the card, so it allows this long. */
const RESET_MS = 1000;
const ISOLATED = "--isolated";

const { atr, steps } = parseTrace(
  Deno.readTextFileSync(Deno.env.get("TRACE") || "tests/data/startup.txt"),
);
/** The step that the modem has reached. */
let at = 0;
/** A command sent ahead gets the answer that the trace has for it next. */
const card = {
  atr: Uint8Array.fromHex(atr),
  reset() {},
  transmit(bytes: Uint8Array) {
    const step = steps.slice(at).find(({ command }) => command === bytes.toHex());
    return Uint8Array.fromHex(step?.response ?? "6986");
  },
};

/** Starts a server here and a bankd at the far end, and maps the card to client 0:0. */
async function startBank(stack: AsyncDisposableStack, link, maker) {
  // The vpcd driver writes a command in two parts, and the second waits for an acknowledgement.
  await sh(
    "ip route change local 127.0.0.1 dev lo table local " +
      "proto kernel scope host src 127.0.0.1 quickack 1",
  );
  const reader = stack.use(new VirtualReader("Trace"));
  const { env } = stack.use(await startPcscd(reader.conf));
  await reader.insert(card);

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

/** Seconds for each of `count` start-ups through one client. */
async function startUps(flags: string[], count: number) {
  await using stack = new AsyncDisposableStack();
  const boards = plugBoards(stack, 1);
  const [modem] = boards.modems;
  startUsb(stack, OURS, { flags: ["-i", "127.0.0.1"] }, boards, 0, flags);
  await modem.ready(atr);

  const replay = async () => {
    for (at = 0; at < steps.length; at++) {
      const { command, response } = steps[at];
      const answer = await modem.exchange(command);
      if (answer !== response) throw new Error(`Step ${at + 1} got ${answer}, not ${response}`);
    }
  };
  const seconds = [];
  while (seconds.length < count) {
    modem.powerOff();
    await sleep(RESET_MS);
    modem.powerOn();
    await sleep(RESET_MS);
    seconds.push(await timed(replay) / 1000);
  }
  return seconds;
}

/** Measures one row of the table, in a network namespace that has nothing else. */
async function measure({ name, maker, quickAck }, roundTripMs: number) {
  await using stack = new AsyncDisposableStack();
  const link = await delayedLink(stack, roundTripMs);
  if (quickAck) await sh(`ip route add ${FAR} dev near quickack 1`);
  await startBank(stack, link, maker);
  const pings = link.ping();
  const [plain] = await startUps([], 1);
  const [first, second] = await startUps(["--read-ahead"], 2);
  const beside = (seconds: number) => `${seconds.toFixed(1)} s (${(seconds / plain).toFixed(2)}x)`;
  const ping = `${percentile(pings()).toFixed(1)} ms`;
  return [name, `${roundTripMs} ms`, ping, `${plain.toFixed(1)} s`, beside(first), beside(second)];
}

/** Runs this file again for one row, in a namespace of its own. */
async function isolated(bank: number, roundTripMs: number) {
  const self = [Deno.execPath(), "run", "-A", "--no-check", import.meta.filename!];
  const { success, stdout } = await new Deno.Command("unshare", {
    args: ["--net", "--map-root-user", ...self, ISOLATED, String(bank), String(roundTripMs)],
    env: { PATH: `${Deno.env.get("PATH")}:/usr/sbin` },
    stderr: "inherit",
  }).output();
  if (success) return JSON.parse(new TextDecoder().decode(stdout));
  Deno.exitCode = 1;
  return [BANKS[bank].name, `${roundTripMs} ms`, "-", "FAILED", "-", "-"];
}

if (Deno.args[0] === ISOLATED) {
  const [bank, roundTripMs] = Deno.args.slice(1).map(Number);
  console.log(JSON.stringify(await measure(BANKS[bank], roundTripMs)));
} else {
  console.error(`Timing start-ups of ${steps.length} commands`);
  // The rows spend their time waiting, so all run at once.
  const rows = ROUND_TRIPS_MS.flatMap((ms) => BANKS.map((_, bank) => isolated(bank, ms)));
  const titles = ["BANKD", "DELAY", "PING", "NO READ-AHEAD", "FIRST START-UP", "SECOND START-UP"];
  console.log(formatTable([titles, ...await Promise.all(rows)]));
}
