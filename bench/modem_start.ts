// Times a modem's start-up through the USB clients and a bank that is a round trip away: a
// scripted one, which runs no follow-ups, or our own bankd.
// TRACE names the start-up, RESETS a trace of short sessions, and CHART where the chart goes.

import { fileByFileStartUp, phoneStartUp } from "../tests/support/phone.ts";
import { tempDir } from "../tests/support/program.ts";
import { rackRig } from "../tests/support/rack_rig.ts";
import type { Trace } from "../tests/support/trace.ts";
import { otherCard, reordered, TraceCard } from "../tests/support/trace_card.ts";
import { sleep } from "../tests/support/wait.ts";
import { mustWait, selects } from "../tests/support/waiting_share.ts";
import { drawChart } from "./chart.ts";
import { farBank } from "./far_bank.ts";
import { type Maker, OURS, plugBoards, quietPeers, type Row, startUsb, THEIRS } from "./rig.ts";
import {
  BASELINE_NAME,
  CARD_MS,
  FAST_LINK_LIMIT,
  FAST_LINK_MS,
  HAS_LIMITS,
  readTrace,
  startUp,
  TRACE_PATH,
} from "./start_up.ts";

/** The modem cannot see when its reset has reached the card, so it allows this long. */
const RESET_MS = 400;
/** A client that has just started may yet reset the modem once more. */
const SETTLE_MS = 1500;
const MAX_COMMANDS = 1.15;
/** Each start-up's name, and its limit at 100 ms as a share of the baseline. */
const START_UPS = {
  first: ["nothing learnt", 1.02],
  second: ["the second", 0.15],
  sameKind: ["a card of the same kind in another slot", 0.15],
  restarted: ["the first after a restart", 0.15],
  reordered: ["a tenth reordered", 0.28],
  otherMake: ["a card of another make", 0.9],
  resets: ["short sessions", 1.02],
} as const;

/** Gives each of a scripted bank's clients a card with these files, a round trip away. */
function serveCards(bank, files: Trace, roundTripMs: number) {
  const slots = new Map();
  const slotOf = (connection) => {
    if (!slots.has(connection)) {
      slots.set(connection, { card: new TraceCard(files), freeAt: 0, answering: undefined });
    }
    return slots.get(connection);
  };
  const onMessage = bank.onMessage.bind(bank);
  bank.onMessage = (connection, message) => {
    const lines = message.body.slotPhysStatus;
    if (lines && (lines.resetActive || !lines.vccPresent)) slotOf(connection).card.reset();
    onMessage(connection, message);
  };
  bank.atr = files.atr;
  bank.card = (command, connection) => {
    const slot = slotOf(connection);
    const response = slot.card.transmit(Uint8Array.fromHex(command)).toHex();
    slot.freeAt = Math.max(slot.freeAt, performance.now()) + CARD_MS;
    const arrival = sleep(slot.freeAt + roundTripMs - performance.now());
    slot.answering = Promise.all([arrival, slot.answering])
      .then(() => void bank.answer(connection, response));
  };

  /** Times a start-up, and counts the commands that reach a card for each of the modem's. */
  return async (modem, trace = files) => {
    const count = () => slots.values().reduce((sum, { card }) => sum + card.commands, 0);
    await modem.ready(files.atr);
    await sleep(SETTLE_MS);
    const before = count();
    const seconds = await startUp(modem, trace, files, RESET_MS);
    return { seconds, commands: (count() - before) / trace.steps.length };
  };
}

/** One start-up through a client that has just been started. */
async function alone(maker: Maker, flags: string[], roundTripMs: number, files: Trace, trace?) {
  await using stack = new AsyncDisposableStack();
  const peers = quietPeers(stack);
  const time = serveCards(peers.bank, files, roundTripMs);
  const boards = plugBoards(stack, 1);
  startUsb(stack, maker, peers, boards, 0, flags);
  return await time(boards.modems[0], trace);
}

/** Three start-ups in a rack of two slots, and then one each in clients that have only its file. */
async function learning(trace: Trace, roundTripMs: number) {
  using dir = tempDir();
  const flags = (name) => ["--read-ahead", "--read-ahead-file", `${dir.path}/${name}`];
  await using rig = rackRig();
  const time = serveCards(rig.bank, trace, roundTripMs);
  const [one, two] = [1, 2].map((n) => rig.plug(n).modem);
  rig.configure("", { 1: "", 2: "" });
  const rack = rig.start(...flags("learnt"));
  const inRack = { first: await time(one), second: await time(one), sameKind: await time(two) };
  rack.kill("SIGTERM");
  await rack.exit();

  const restart = (files: Trace, order = files) => {
    Deno.copyFileSync(`${dir.path}/learnt`, `${dir.path}/copy`);
    return alone(OURS, flags("copy"), roundTripMs, files, order);
  };
  return {
    ...inRack,
    restarted: await restart(trace),
    reordered: await restart(trace, reordered(trace)),
    otherMake: await restart(otherCard(trace)),
  };
}

/** All start-ups at one round trip. The clients mostly wait, so up to four run at once. */
async function measure(trace: Trace, resets: Trace | undefined, roundTripMs: number) {
  const plain = roundTripMs === FAST_LINK_MS ? OURS : THEIRS ?? OURS;
  const [learnt, baseline, ...short] = await Promise.all([
    learning(trace, roundTripMs),
    alone(plain, [], roundTripMs, trace),
    resets && alone(OURS, ["--read-ahead"], roundTripMs, resets),
    resets && alone(plain, [], roundTripMs, resets),
  ]);
  const results = Object.entries(learnt).map(([key, ours]) => ({ key, ours, baseline }));
  if (resets) results.push({ key: "resets", ours: short[0], baseline: short[1] });
  return { roundTripMs, results };
}

function commandsRow(ours: number, limit: number | undefined): Row {
  return { measure: "  commands at the card for each of the modem's", unit: "", ours, limit };
}

function rows({ roundTripMs, results }): Row[] {
  const isFast = roundTripMs === FAST_LINK_MS;
  const beside = isFast || !THEIRS ? " (beside no read-ahead)" : "";
  return results.flatMap(({ key, ours, baseline }) => {
    const [name, at100] = START_UPS[key];
    const limit = isFast ? FAST_LINK_LIMIT : roundTripMs === 100 && HAS_LIMITS ? at100 : undefined;
    const time = {
      measure: `Start-up at ${roundTripMs} ms, ${name}${beside}`,
      ...{ unit: "s", ours: ours.seconds, baseline: baseline.seconds, limit, relative: true },
    };
    const commands = commandsRow(ours.commands, at100 === 0.15 ? MAX_COMMANDS : undefined);
    return roundTripMs === 100 ? [time, commands] : [time];
  });
}

/** Start-ups in one slot of our bankd at 100 ms, each trace with a card of its own. Gives the last. */
async function withOurBankd(flags: string[], traces: Trace[]) {
  await using stack = new AsyncDisposableStack();
  const bank = farBank(stack, traces[0], 100);
  const boards = plugBoards(stack, 1);
  startUsb(stack, OURS, bank, boards, 0, flags);
  await boards.modems[0].ready(traces[0].atr);
  await sleep(SETTLE_MS);
  let seconds;
  for (const trace of traces) {
    bank.card = new TraceCard(trace);
    seconds = await startUp(boards.modems[0], trace, trace, RESET_MS);
  }
  return { seconds, commands: bank.card.commands / traces.at(-1).steps.length };
}

/** First start-ups with follow-ups, and a phone's. */
export async function followUps(): Promise<Row[]> {
  const [files, phone, other] = [fileByFileStartUp(), phoneStartUp(0), phoneStartUp(1)];
  const share = (value: number) => Number(value.toFixed(2));
  // Each has its name, its start-ups, and its limits for the time and for the card's commands.
  const cases = [
    ["nothing learnt", [readTrace(TRACE_PATH)], HAS_LIMITS ? 0.62 : undefined],
    ["nothing learnt, each file read whole", [files], share(selects(files) + 0.12)],
    ["a phone, the second time", [phone, phone], share(mustWait(phone) + 0.13), MAX_COMMANDS],
    ["a phone with another profile", [phone, other], 0.75, 1.5],
  ];
  const rows = [];
  for (const [name, traces, limit, maxCommands] of cases) {
    const [ours, plain] = await Promise.all([
      withOurBankd(["--read-ahead"], traces),
      withOurBankd([], traces.slice(-1)),
    ]);
    rows.push({
      measure: `Start-up at 100 ms to our bankd, ${name} (beside no read-ahead)`,
      ...{ unit: "s", ours: ours.seconds, baseline: plain.seconds, limit, relative: true },
    }, commandsRow(ours.commands, maxCommands));
  }
  return rows;
}

export async function modem(): Promise<Row[]> {
  const trace = readTrace(TRACE_PATH);
  const resetsPath = Deno.env.get("RESETS");
  const resets = resetsPath ? readTrace(resetsPath, true) : undefined;
  const measured = [];
  for (const ms of [100, 20, FAST_LINK_MS]) measured.push(await measure(trace, resets, ms));
  const chart = drawChart(measured.slice(0, 2), BASELINE_NAME, trace.steps.length);
  Deno.writeTextFileSync(Deno.env.get("CHART") || "build/startup.svg", chart);
  return [...measured.flatMap(rows), ...await followUps()];
}
