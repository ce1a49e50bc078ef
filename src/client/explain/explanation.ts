// What `osmo-remsim explain` tells of a slot: the observations, and the same in plain sentences.

import { isPinCommand } from "../../iso7816/pin_commands.ts";
import type { Problem } from "../../problems/problem_set.ts";
import { FAILURE_TEXT } from "../session_types.ts";
import { type SlotStatus, waitingFor } from "../slot_status.ts";
import { AUTHENTICATE, type AuthenticationCounts } from "./authentications.ts";
import type { CommandEvent } from "./events.ts";
import type { Observations } from "./observer.ts";
import type { PinFacts } from "./pins.ts";
import type { ProgressFacts } from "./progress.ts";

/** What `osmo-remsim explain --json` prints. */
export interface Explanation extends Observations {
  slot: string;
  name: string | null;
  iccid: string | null;
  imsi: string | null;
  summary: string[];
  problems: Problem[];
}

/** A sentence, or nothing to say. */
type Said = string | false | null;

/** `nowMs` counts from 1970. */
export function explain(status: SlotStatus, seen: Observations, nowMs: number): Explanation {
  const { slot, name, iccid, imsi, problems } = status;
  const { progress, waiting, unanswered } = seen;
  // The counts are of answers, so they cannot tell that the modem sent none of a kind that hangs.
  const hung = [waiting, unanswered].flatMap((event) =>
    event ? [Uint8Array.fromHex(event.header)] : []
  );
  const summary = [
    status.atr === null && whyNoCard(status, progress),
    ...progress ? describeProgress(progress, status.power, hung) : [],
    describeBankdIdentity(status, progress),
    unanswered && describeUnanswered(unanswered, nowMs - Date.parse(unanswered.time)),
    waiting && `${label(waiting)} still waits for its answer, since ${span(waiting.durationMs)}.`,
  ].filter((said) => typeof said === "string");
  return { slot, name, iccid, imsi, summary, problems, ...seen };
}

function whyNoCard(status: SlotStatus, progress: ProgressFacts | null): string {
  const has = (wanted: string): boolean => status.problems.some(({ code }) => code === wanted);
  const cause = has("heldLocal")
    ? "the modem is held on its own SIM"
    : `the slot waits for ${has("noBoard") ? "its board" : waitingFor(status)}`;
  const last = progress?.removedMsAgo ?? null;
  return `No card is inserted: ${cause}.` +
    (last === null ? "" : ` What follows is about the last one, which left ${span(last)} ago.`);
}

function describeProgress(
  progress: ProgressFacts,
  power: SlotStatus["power"],
  hung: Uint8Array[],
): Said[] {
  const { powered, resets, commands, lastCommandMsAgo, insertedMsAgo, removedMsAgo } = progress;
  if (!powered) {
    return [`The modem has not powered the card, which was inserted ${span(insertedMsAgo)} ago.`];
  }
  const isInserted = removedMsAgo === null;
  const start = [
    `The modem powered the card${resets > 0 ? `, and reset it ${times(resets)}` : ""}.`,
    isInserted && power === "reset" && "It now holds the card in reset.",
    isInserted && power === "off" && resets > 0 && "The card has no power now.",
  ];
  if (lastCommandMsAgo === null) return [...start, "It has sent the card no command."];
  return [
    ...start,
    `It sent ${count(commands, "command")}, the last ${span(lastCommandMsAgo)} ago.`,
    ...describeIdentity(progress),
    ...describePins(progress, hung.some(isPinCommand)),
    ...describeAuthentications(
      progress.authentications,
      hung.some(([, ins]) => ins === AUTHENTICATE),
    ),
    ...describeNetworks(progress),
  ];
}

function describeIdentity({ iccidRead, imsiRead, untracked }: ProgressFacts): Said[] {
  const read = [iccidRead && `ICCID ${iccidRead}`, imsiRead && `IMSI ${imsiRead}`].filter(Boolean);
  const unread = [!iccidRead && "the ICCID", !imsiRead && "the IMSI"].filter(Boolean).join(" or ");
  return [
    read.length > 0 && `The modem read ${read.join(" and ")}.`,
    // A read of a file that is in doubt may have been of either.
    unread !== "" && `The modem ${untracked > 0 ? "was not seen to" : "did not"} read ${unread}.`,
  ];
}

/** What only the bankd has told, or has told otherwise. */
function describeBankdIdentity({ iccid, imsi }: SlotStatus, progress: ProgressFacts | null): Said {
  const told = [
    iccid && iccid !== progress?.iccidRead && `ICCID ${iccid}`,
    imsi && imsi !== progress?.imsiRead && `IMSI ${imsi}`,
  ].filter(Boolean);
  return told.length > 0 && `The bankd says that the card has ${told.join(" and ")}.`;
}

function describePins({ pins, imsiNeedsPin }: ProgressFacts, isOneHung: boolean): Said[] {
  const sent = pins.filter((pin) => pin.accepted + pin.refused > 0 || pin.triesLeft === 0);
  const asked = pins.filter(({ triesLeft }) => triesLeft !== null)
    .map(({ name, triesLeft }) => `${name} ${triesLeft}`).join(", ");
  return [
    imsiNeedsPin && "The card asked for a PIN before it would give the IMSI.",
    sent.length === 0 && !isOneHung &&
    `The modem sent no PIN${asked && `; it only asked how many tries are left (${asked})`}.`,
    ...sent.map(describePin),
  ];
}

function describePin({ name, accepted, refused, lastRefused, triesLeft }: PinFacts): string {
  const counts = [
    refused > 0 && `refused ${name} ${times(refused)}`,
    accepted > 0 && `accepted ${name} ${times(accepted)}`,
  ];
  // The last outcome is told last.
  const outcomes = [
    ...lastRefused ? counts.reverse() : counts,
    triesLeft === 0 && `has blocked ${name}`,
  ].filter(Boolean).join(" and ");
  return `The card ${outcomes}${triesLeft ? `; ${count(triesLeft, "try", "tries")} left` : ""}.`;
}

function describeAuthentications(counts: AuthenticationCounts, isOneHung: boolean): Said[] {
  const { accepted, wrongMac, outOfSync, other, otherStatus, unfetched } = counts;
  const total = accepted + wrongMac + outOfSync + other + unfetched;
  if (total === 0) return [!isOneHung && "The modem sent no AUTHENTICATE."];
  const some = (part: number): string =>
    total === 1
      ? "1 AUTHENTICATE"
      : `${part === total ? "all" : `${part} of`} ${total} AUTHENTICATEs`;
  return [
    accepted > 0 && `The card accepted ${some(accepted)}.`,
    wrongMac > 0 &&
    `The card refused ${
      some(wrongMac)
    } with a wrong MAC: the network has another key for this IMSI.`,
    outOfSync > 0 &&
    `The card found ${some(outOfSync)} out of sync, and asked the network to resynchronise.`,
    other > 0 &&
    `The card refused ${some(other)} for another reason, the last with ${otherStatus}.`,
    unfetched > 0 && `The modem did not fetch the card's answer to ${some(unfetched)}.`,
  ];
}

function describeNetworks({ forbidden, noLongerForbidden, updateStatus }: ProgressFacts): Said[] {
  return [
    forbidden.length > 0 &&
    `The modem wrote ${
      forbidden.join(", ")
    } to EF.FPLMN, the list of networks that rejected this SIM.`,
    noLongerForbidden.length > 0 &&
    `The modem wrote ${noLongerForbidden.join(", ")} to EF.FPLMN, and has erased that since.`,
    ...Object.entries(updateStatus)
      .map(([file, status]) => `The modem wrote the update status "${status}" to ${file}.`),
  ];
}

function describeUnanswered(command: CommandEvent, sentMsAgo: number): string {
  const { failure, durationMs } = command;
  const what = `${label(command)}, sent ${span(sentMsAgo)} ago`;
  if (failure === "reset") {
    return `The modem gave up on ${what}: the card was reset after ${
      span(durationMs)
    } without an answer.`;
  }
  return `${what}, got no answer: ${describeFailure(command)}.`;
}

/** Why a command has no status word. */
export function describeFailure({ failure }: CommandEvent): string {
  if (failure === "waiting") return "it still waits";
  return failure ? FAILURE_TEXT[failure] : "the answer had no status word";
}

function label({ name, file, header }: CommandEvent): string {
  return `${name}${file ? ` of ${file}` : ""} (${header})`;
}

function count(number: number, one: string, many = `${one}s`): string {
  return `${number} ${number === 1 ? one : many}`;
}

const times = (number: number): string => count(number, "time");

/** A duration, in the largest unit that leaves it readable. */
function span(ms: number): string {
  const seconds = Math.max(0, ms) / 1000;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800
    ? `${Math.round(seconds / 3600)} h`
    : `${Math.round(seconds / 86_400)} days`;
}
