import { CARD_ATR } from "../tests/support/peers.ts";
import { Program } from "../tests/support/program.ts";
import {
  COMMAND,
  inTurns,
  MAKERS,
  percentile,
  plugBoards,
  quietPeers,
  type Row,
  startShell,
  startUsb,
  THEIRS,
  timed,
} from "./rig.ts";

const TURNS = 100;
const COMMANDS_A_TURN = 100;

/** A command's time through each client, against a bank that answers at once. */
export async function roundTrip(): Promise<Row[]> {
  const rows = [];
  for (const [frontend, start] of [["shell", shell], ["USB", usb]] as const) {
    await using stack = new AsyncDisposableStack();
    const contenders = [];
    for (const maker of MAKERS) contenders.push(await start(stack, maker));
    if (!THEIRS) contenders.push(await echo(stack));
    const [ours, baseline] = await inTurns(contenders, TURNS, async (exchange) => {
      const times = [];
      while (times.length < COMMANDS_A_TURN) times.push(await timed(exchange) * 1000);
      return times;
    });
    for (const [share, limit] of [[0.5, 1.25], [0.99, 2]]) {
      rows.push({
        measure: `Round trip, ${frontend}, p${share * 100}${THEIRS ? "" : " (beside a TCP echo)"}`,
        unit: "µs",
        ours: percentile(ours, share),
        baseline: percentile(baseline, share),
        ...THEIRS && { limit, relative: true },
      });
    }
  }
  return rows;
}

async function shell(stack, maker) {
  return (await startShell(stack, maker, quietPeers(stack))).exchange;
}

async function usb(stack, maker) {
  const boards = plugBoards(stack, 1);
  startUsb(stack, maker, quietPeers(stack), boards);
  const [modem] = boards.modems;
  await modem.ready(CARD_ATR);
  return () => modem.exchange(COMMAND);
}

/** The least that two processes need for a round trip. */
async function echo(stack) {
  const script = `const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    console.log(String(listener.addr.port));
    const conn = await listener.accept(), buffer = new Uint8Array(64);
    for (let n; n = await conn.read(buffer);) await conn.write(buffer.subarray(0, n));`;
  const server = stack.use(new Program(Deno.execPath(), ["eval", script]));
  const [port] = await server.waitFor(/\d+(?=\n)/, "stdout");
  const conn = stack.use(await Deno.connect({ hostname: "127.0.0.1", port: Number(port) }));
  const buffer = new Uint8Array(48);
  return () => conn.write(buffer).then(() => conn.read(buffer));
}
