import type { Trace } from "../tests/support/trace.ts";
import { sleep } from "../tests/support/wait.ts";
import { OURS, plugBoards, quietPeers, type Row, startUsb, THEIRS, timed } from "./rig.ts";

export const ROUND_TRIPS_MS = [20, 100];

/** Seconds for a modem's start-up, at one round trip. */
export interface StartTimes {
  roundTripMs: number;
  /** The C client, or ours without read-ahead. */
  baseline: number;
  first: number;
  second: number;
}

/** Replays the trace through the USB clients, with each of the bank's answers delayed. */
export async function modemStart(trace: Trace): Promise<StartTimes[]> {
  const results = [];
  for (const roundTripMs of ROUND_TRIPS_MS) {
    const [baseline] = await startUps(THEIRS ?? OURS, [], trace, roundTripMs, 1);
    const [first, second] = await startUps(OURS, ["--read-ahead"], trace, roundTripMs, 2);
    results.push({ roundTripMs, baseline, first, second });
  }
  return results;
}

export function modemStartRows(results: StartTimes[]): Row[] {
  return results.flatMap(({ roundTripMs, baseline, ...times }) =>
    Object.entries({ first: 1, second: 0.6 }).map(([which, limit]) => ({
      measure: `Modem's ${which} start-up at ${roundTripMs} ms${
        THEIRS ? "" : " (beside no read-ahead)"
      }`,
      ...{ unit: "s", ours: times[which], baseline, ...THEIRS && { limit, relative: true } },
    }))
  );
}

async function startUps(maker, flags, { atr, steps }: Trace, roundTripMs: number, count: number) {
  await using stack = new AsyncDisposableStack();
  const peers = quietPeers(stack);
  let at = 0;
  peers.bank.atr = atr;
  // A command sent ahead gets the answer that the trace has for it next.
  peers.bank.card = (command, connection) => {
    const response = steps.find((step, i) => i >= at && step.command === command)?.response;
    setTimeout(() => peers.bank.answer(connection, response ?? "6986"), roundTripMs);
  };
  const boards = plugBoards(stack, 1);
  const [modem] = boards.modems;
  startUsb(stack, maker, peers, boards, 0, flags);
  await modem.ready(atr);

  const seconds = [];
  while (seconds.length < count) {
    modem.powerOff();
    await sleep(2 * roundTripMs);
    modem.powerOn();
    await sleep(2 * roundTripMs);
    const replay = async () => {
      for (at = 0; at < steps.length; at++) {
        if (await modem.exchange(steps[at].command) !== steps[at].response) {
          throw new Error(`${maker.name}: a wrong answer to command ${at + 1}`);
        }
      }
    };
    seconds.push(await timed(replay) / 1000);
  }
  return seconds;
}
