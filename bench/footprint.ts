// Memory and processor time: of one slot, of a rack, at rest and over a long run.

import { CARD_ATR } from "../tests/support/peers.ts";
import { sleep } from "../tests/support/wait.ts";
import {
  COMMAND,
  cpuMs,
  inTurns,
  MAKERS,
  memoryMb,
  OURS,
  percentile,
  plugBoards,
  quietPeers,
  type Row,
  startRack,
  startUsb,
} from "./rig.ts";

/** Longer than a client takes to give back its start-up memory. */
const SETTLE_MS = 1000;
/** What only this process can use. The rest of RSS is the executable's pages, in the page cache. */
const PRIVATE = "RssAnon";
/** Two rounds of keepalives. */
const IDLE_MS = 60_000;
/** What still counts as flat, given the noise of a shared machine. */
const FLAT = { limit: 1.1, relative: true };

/** Runs `total` commands, with all modems at work at once. */
function work(modems, total: number) {
  return Promise.all(modems.map(async (modem) => {
    for (let done = 0; done < total / modems.length; done++) await modem.exchange(COMMAND);
  }));
}

export async function memory(): Promise<Row[]> {
  const [ours, theirs] = await inTurns(MAKERS, 1, async (maker) => {
    await using stack = new AsyncDisposableStack();
    const boards = plugBoards(stack, 1);
    const pid = startUsb(stack, maker, quietPeers(stack), boards);
    await boards.modems[0].ready(CARD_ATR);
    await sleep(SETTLE_MS);
    await work(boards.modems, 10_000);
    return [PRIVATE, "VmRSS", "VmHWM"].map((field) => memoryMb([pid], field));
  });
  const row = (measure, i) => ({ measure, unit: "MB", ours: ours[i], baseline: theirs?.[i] });
  return [
    { ...row("One slot, private memory", 0), limit: 16 },
    row("One slot, RSS", 1),
    row("One slot, peak RSS", 2),
  ];
}

export async function rack(): Promise<Row[]> {
  const [ours, theirs] = await inTurns(MAKERS, 1, async (maker) => {
    await using stack = new AsyncDisposableStack();
    const { pids, modems } = await startRack(stack, maker, 32);
    await sleep(SETTLE_MS);
    await work(modems, 32 * 500);
    const [pss, own] = [memoryMb(pids, "Pss"), memoryMb(pids, PRIVATE)];
    // Spare threads end after 10 s, and would take their time out of the sum.
    await sleep(12_000);
    const before = cpuMs(pids);
    await sleep(IDLE_MS);
    return [pss, (cpuMs(pids) - before) / IDLE_MS * 100, own];
  });
  return [
    { measure: "32 slots, private memory", unit: "MB", ours: ours[2], baseline: theirs?.[2] },
    { measure: "32 slots, PSS", unit: "MB", ours: ours[0], baseline: theirs?.[0], limit: 56 },
    {
      measure: "32 idle slots, of a core",
      unit: "%",
      ours: ours[1],
      baseline: theirs?.[1],
      limit: 0.1,
    },
  ];
}

export async function growth(): Promise<Row[]> {
  await using stack = new AsyncDisposableStack();
  const racks = [await startRack(stack, OURS, 40), await startRack(stack, OURS, 4)];
  const [wide, narrow] = await inTurns(racks, 9, async ({ pids, modems }) => {
    const before = cpuMs(pids);
    // One command at a time, or the wider rack would gain from handling several in each wake-up.
    for (let i = 0; i < 2000; i++) await modems[i % modems.length].exchange(COMMAND);
    return (cpuMs(pids) - before) / 2000 * 1000;
  });

  const { pids, modems } = await startRack(stack, OURS, 8);
  await work(modems, 100_000);
  const early = memoryMb(pids, PRIVATE);
  await work(modems, 900_000);
  return [
    {
      measure: "CPU a command, 40 slots (beside 4)",
      ...{ unit: "µs", ours: percentile(wide), baseline: percentile(narrow), ...FLAT },
    },
    {
      measure: "Private memory after 1,000,000 commands (beside 100,000)",
      ...{ unit: "MB", ours: memoryMb(pids, PRIVATE), baseline: early, ...FLAT },
    },
  ];
}
