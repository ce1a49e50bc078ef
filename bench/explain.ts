// What the ring and the summary of `explain` cost. They cannot be switched off, so a process with the
// executable's V8 flags runs them alone, on a phone's start-up, and that is set against a round trip.

import { Observer } from "../src/client/explain/observer.ts";
import { CARD_ATR } from "../tests/support/peers.ts";
import { phoneStartUp } from "../tests/support/phone.ts";
import { run } from "../tests/support/program.ts";
import {
  memoryMb,
  OURS,
  percentile,
  plugBoards,
  quietPeers,
  type Row,
  startUsb,
  timed,
} from "./rig.ts";

const SLOTS = 32;
/** Start-ups for each slot: more than fill its ring. */
const ROUNDS = 10;
const steps = phoneStartUp().steps;

export async function explain(): Promise<Row[]> {
  const flags = Deno.readTextFileSync(new URL("../src/runtime/flags.txt", import.meta.url));
  const args = ["run", ...flags.match(/^--.*/gm), "--no-check", import.meta.filename];
  const { stdout, stderr, code } = await run(Deno.execPath(), args);
  if (code !== 0) throw new Error(stderr);
  const { microseconds, megabytes } = JSON.parse(stdout);
  const roundTrip = await meanRoundTrip();
  return [
    {
      measure: "Round trip, USB, with explain (beside without)",
      ...{ unit: "µs", ours: roundTrip, baseline: roundTrip - microseconds },
      ...{ limit: 1.03, relative: true },
    },
    { measure: "Explain, time a command", unit: "µs", ours: microseconds },
    { measure: `Explain, memory of ${SLOTS} slots`, unit: "MB", ours: megabytes, limit: 3 },
  ];
}

/** In µs, over the same commands, in the median start-up. */
async function meanRoundTrip() {
  await using stack = new AsyncDisposableStack();
  const boards = plugBoards(stack, 1), peers = quietPeers(stack);
  const [modem] = boards.modems;
  let next = 0;
  peers.bank.card = () => steps[next++ % steps.length].response;
  startUsb(stack, OURS, peers, boards);
  await modem.ready(CARD_ATR);
  const times = [];
  while (times.length < 3 * ROUNDS) {
    times.push(
      await timed(async () => {
        for (const { command } of steps) await modem.exchange(command);
      }),
    );
  }
  return percentile(times) / steps.length * 1000;
}

function measureAlone() {
  const exchanges = steps.map(({ command, response }) =>
    [command, response].map((hex) => Uint8Array.fromHex(hex))
  );
  const card = { atr: Uint8Array.fromHex(CARD_ATR), key: "" };
  const times = [];
  const fill = () => {
    const observer = new Observer({ raise() {}, clear() {} }, true);
    observer.onInsert(card, 0);
    for (let round = 0; round < ROUNDS; round++) {
      const start = performance.now();
      observer.onStart(card.atr, start);
      for (let i = 0; i < exchanges.length; i++) {
        observer.onCommand(exchanges[i][0], start);
        observer.onOutcome(exchanges[i][0], exchanges[i][1], false, start, start);
      }
      times.push(performance.now() - start);
    }
    return observer;
  };
  const privateMb = () => (gc(), memoryMb([Deno.pid], "RssAnon"));
  const before = privateMb();
  const observers = Array.from({ length: SLOTS }, fill);
  const megabytes = privateMb() - before;
  return {
    slots: observers.length,
    megabytes,
    microseconds: percentile(times) / steps.length * 1000,
  };
}

if (import.meta.main) console.log(JSON.stringify(measureAlone()));
