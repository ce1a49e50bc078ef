// What TLS and ride-out cost and gain. Both ends are ours, so the baseline is our plain link.

import { SoftCard } from "../src/soft_card/soft_card.ts";
import { OPEN_CHANNEL, startSite } from "../tests/support/site.ts";
import { sleep } from "../tests/support/wait.ts";
import {
  inTurns,
  memoryMb,
  OURS,
  percentile,
  plugBoards,
  type Row,
  startRun,
  startShell,
  timed,
} from "./rig.ts";

const RIDE = ["--ride-out", 30];
const ROUND_TRIP_MS = 100;
const RACK_SLOTS = 32;
const SOFT_ATR = new SoftCard().atr.toHex();

/** The median round trip of a shell client for each set-up, to the built bankd, in µs. */
async function roundTrips(...setUps: { tls: boolean; flags: unknown[] }[]) {
  await using stack = new AsyncDisposableStack();
  const shells = [];
  for (const { tls, flags } of setUps) {
    const site = stack.use(await startSite({ tls, direct: true }));
    const all = [...site.toServer, ...site.identity("client-0"), ...flags];
    shells.push(await startShell(stack, OURS, { flags: all }));
  }
  const samples = await inTurns(shells, 200, async ({ exchange }) => {
    const times = [];
    while (times.length < 100) times.push(await timed(exchange) * 1000);
    return times;
  });
  return samples.map((times) => percentile(times));
}

/** From a new map until the card is there, over a slow link to the bankd. */
async function connectMs(tls: boolean) {
  await using site = await startSite({ tls });
  site.cable.delayMs = ROUND_TRIP_MS / 2;
  const shell = await site.shell(0);
  const times = [];
  for (let round = 1; round <= 9; round++) {
    await shell.ask(OPEN_CHANNEL);
    const map = { bank: { bankId: 1, slotNr: 2 + round % 2 }, client: { clientId: 0, slotNr: 0 } };
    times.push(
      await timed(() =>
        Promise.all([
          site.server.rest("POST", "/slotmaps", { ...map, replace: true }),
          shell.waitFor(/Card inserted/, "stderr", round + 1),
        ])
      ),
    );
  }
  return percentile(times);
}

async function rackMb(tls: boolean) {
  await using stack = new AsyncDisposableStack();
  const bankdFlags = ["-n", RACK_SLOTS + 2];
  const site = stack.use(await startSite({ tls, direct: true, bankdFlags }));
  for (let slotNr = 1; slotNr < RACK_SLOTS; slotNr++) {
    const map = { bank: { bankId: 1, slotNr: slotNr + 1 }, client: { clientId: 0, slotNr } };
    await site.server.rest("POST", "/slotmaps", map);
  }
  const boards = plugBoards(stack, RACK_SLOTS);
  const identity = tls ? `identity = "${site.identity("client-0")[1]}"\n` : "";
  const pid = startRun(stack, `server-port = ${site.server.port}\n${identity}`, boards);
  await Promise.all(boards.modems.map(async (modem) => {
    await modem.ready(SOFT_ATR);
    for (let done = 0; done < 500; done++) await modem.exchange("00a4000c023f00");
  }));
  await sleep(1000);
  return memoryMb([pid], "VmRSS");
}

export async function tls(): Promise<Row[]> {
  const [ours, baseline] = await roundTrips({ tls: true, flags: [] }, { tls: false, flags: [] });
  const moreMs = await connectMs(true) - await connectMs(false);
  const moreMb = await rackMb(true) - await rackMb(false);
  const relative = { limit: 1.5, relative: true };
  return [
    { measure: "TLS: round trip (beside plain)", unit: "µs", ours, baseline, ...relative },
    // The handshake's arithmetic comes on top of its one round trip.
    {
      measure: "TLS: connecting, more",
      unit: "round trips",
      ours: moreMs / ROUND_TRIP_MS,
      limit: 1.5,
    },
    { measure: `TLS: ${RACK_SLOTS} slots, more RSS`, unit: "MB", ours: moreMb, limit: 25 },
  ];
}

export async function rideOut(): Promise<Row[]> {
  const [ours, baseline] = await roundTrips({ tls: false, flags: RIDE }, { tls: false, flags: [] });
  await using site = await startSite({ tls: true });
  const { cable } = site, shell = await site.shell(0, ...RIDE);
  const waits = [];
  for (let cut = 0; cut < 25; cut++) {
    // Every fifth outage is silent, and lasts until the client has noticed.
    const silent = cut % 5 === 4;
    cable.state = silent ? "void" : "refusing";
    if (!silent) cable.cut();
    const answer = shell.ask("00a4000c023f00");
    await sleep((silent ? 3400 : 100) + cut * 37);
    cable.state = "up";
    waits.push(await timed(() => answer));
  }
  if (shell.insertions() !== 1) throw new Error(`An outage removed the card\n${shell.stderr}`);
  const relative = { limit: 1.05, relative: true };
  return [
    { measure: "Ride-out: round trip (beside none)", unit: "µs", ours, baseline, ...relative },
    {
      measure: "Ride-out: network back until the answer, worst of 25",
      ...{ unit: "ms", ours: Math.max(...waits), limit: 1000 },
    },
  ];
}
