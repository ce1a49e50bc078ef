// How soon things work: after the start, after a slot map, after the server's return.

import { cardLatencies } from "../tests/support/card_latency.ts";
import { CARD_ATR } from "../tests/support/peers.ts";
import { dist } from "../tests/support/program.ts";
import { sleep, until } from "../tests/support/wait.ts";
import {
  inTurns,
  MAKERS,
  OURS,
  percentile,
  plugBoards,
  quietPeers,
  type Row,
  startShell,
  startUsb,
  timed,
} from "./rig.ts";

const DRIVER = "libifd_remsim_client.so";
const INSTALLED = `lib/pcsc/drivers/libifd-osmo-remsim-client.bundle/Contents/Linux/${DRIVER}`;
const OUTAGE_MS = 3000;

function row(measure: string, [ours, theirs]: number[][], limit: number, share = 0.5): Row {
  const baseline = theirs && percentile(theirs, share);
  return { measure, unit: "ms", ours: percentile(ours, share), baseline, limit, relative: true };
}

export async function start(): Promise<Row[]> {
  const shell = await inTurns(MAKERS, 21, async (maker) => {
    await using stack = new AsyncDisposableStack();
    const peers = quietPeers(stack);
    return await timed(() => startShell(stack, maker, peers));
  });
  const usb = await inTurns(MAKERS, 21, async (maker) => {
    await using stack = new AsyncDisposableStack();
    const [peers, boards] = [quietPeers(stack), plugBoards(stack, 1)];
    return await timed(
      () => (startUsb(stack, maker, peers, boards), boards.modems[0].ready(CARD_ATR)),
    );
  });
  return [
    row("Start to a usable card, shell", shell, 5),
    row("Start to a usable card, USB", usb, 5),
  ];
}

export async function pcsc(): Promise<Row[]> {
  const times = await inTurns(MAKERS, 2, (maker) => {
    if (maker === OURS) return cardLatencies(dist(DRIVER), 8);
    const path = [maker.path(DRIVER), maker.path(`../${INSTALLED}`), `/usr/${INSTALLED}`].find(
      exists,
    );
    if (!path) throw new Error(`Cannot find Osmocom's ${DRIVER}; link it into REMSIM_REF_BIN`);
    return cardLatencies(path, 8);
  });
  return [row("Card mapped until pcsc_scan sees it", times, 0.25)];
}

export async function reconnect(): Promise<Row[]> {
  const times = await inTurns(MAKERS, 5, async (maker) => {
    await using stack = new AsyncDisposableStack();
    const peers = quietPeers(stack);
    await startShell(stack, maker, peers);
    peers.server.close();
    await sleep(OUTAGE_MS);
    peers.server.listen();
    return await timed(() => until("the client", () => peers.server.connections[1]?.clientSlot));
  });
  return [{ ...row("Server back until reconnected, worst of 5", times, 1000, 1), relative: false }];
}

function exists(path: string) {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}
