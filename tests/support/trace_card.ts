// A card that keeps its state, with the files of a recorded start-up, and variations of that start-up.

import { parseFcp } from "../../src/iso7816/fcp.ts";
import { shortIdOf } from "../../src/iso7816/current_file.ts";
import { channelOf } from "../../src/iso7816/tpdu.ts";
import type { Trace } from "./trace.ts";

const MF = "3f00";
const byte = (value: number) => (value & 0xff).toString(16).padStart(2, "0");
const isSelect = (command: string) => command.slice(2, 4) === "a4";
const isEf = (path: string) => /[246]f..$/.test(path);
const parentOf = (path: string) => path.replace(/\/[^/]*$/, "");

interface Channel {
  path: string;
  application?: string;
  pending?: string;
}

/** The paths that a SELECT may mean, by TS 102 221 clause 8.4, best first. */
function candidates(command: string, { path, application }: Channel): string[] {
  const [p1, name] = [command.slice(4, 6), command.slice(10)];
  const directory = isEf(path) ? parentOf(path) : path;
  if (p1 === "04") return [`${MF}/${name}.`];
  if (p1 === "08") return [(MF + name.replace(/..../g, "/$&")).replace(`${MF}/7fff`, application)];
  if (name === MF || name === "7fff") return [name === MF ? MF : application];
  if (isEf(name)) return [`${directory}/${name}`];
  const near = [directory, parentOf(directory)].filter((each) => each.endsWith(name));
  return [...near, `${directory}/${name}`, `${parentOf(directory)}/${name}`];
}

/**
 * Answers as the trace's card did in the same file. A read that the trace lacks gives FF if the
 * file's FCP allows it; anything else that the card was never asked is refused.
 */
export class TraceCard {
  readonly atr: Uint8Array;
  /** How many commands have reached it. */
  commands = 0;
  readonly #files = new Set([MF]);
  /** By file and command. Data that was fetched with GET RESPONSE is part of the answer. */
  readonly #answers = new Map<string, string>();
  /** By directory and short file id, as the trace's FCPs have told. */
  readonly #pathsOfShortIds = new Map<string, string>();
  readonly #fcps = new Map();
  #channels: Channel[] = [];

  constructor({ atr, steps }: Trace) {
    this.atr = Uint8Array.fromHex(atr);
    // A file may be read by its short id before its FCP is fetched, so it takes two passes.
    this.#learn(steps);
    this.#learn(steps);
  }

  #learn(steps: Trace["steps"]) {
    steps.forEach(({ command, response, afterReset }, i) => {
      if (afterReset) this.reset();
      const channel = this.#channel(command);
      if (isSelect(command)) {
        if (!/^(9[01]|61)/.test(response)) return;
        const paths = candidates(command, channel);
        this.#files.add(paths.find((path) => this.#files.has(path)) ?? paths[0]);
        this.#select(command, channel);
        this.#noteFcp(channel.path, steps[i + 1]?.response ?? "");
      } else this.#selectByShortId(command, channel);
      const fetched = /^61..$/.test(response) && steps[i + 1]?.command.slice(2, 4) === "c0";
      this.#answers.set(this.#key(command, channel), fetched ? steps[i + 1].response : response);
    });
    this.reset();
  }

  reset() {
    this.#channels = [];
  }

  transmit(bytes: Uint8Array) {
    this.commands++;
    return Uint8Array.fromHex(this.#run(bytes.toHex()));
  }

  #run(command: string): string {
    const channel = this.#channel(command);
    const { pending } = channel;
    channel.pending = undefined;
    if (command.slice(2, 4) === "c0") {
      if (!pending) return "6985";
      if (command.slice(8) === byte(pending.length / 2 - 2)) return pending;
      channel.pending = pending;
      return `6c${byte(pending.length / 2 - 2)}`;
    }
    if (isSelect(command) && !this.#select(command, channel)) return "6a82";
    this.#selectByShortId(command, channel);
    const answer = this.#answers.get(this.#key(command, channel)) ??
      (isSelect(command) ? "9000" : this.#readBlank(command, channel));
    if (command.length === 10 || answer.length === 4) return answer;
    channel.pending = answer;
    return `61${byte(answer.length / 2 - 2)}`;
  }

  #channel(command: string) {
    return this.#channels[channelOf(parseInt(command.slice(0, 2), 16))] ??= { path: MF };
  }

  #noteFcp(path: string, response: string) {
    const fcp = parseFcp(Uint8Array.fromHex(response));
    if (!fcp || fcp.isDirectory) return;
    this.#fcps.set(path, fcp);
    if (fcp.shortId) this.#pathsOfShortIds.set(`${parentOf(path)} ${fcp.shortId}`, path);
  }

  #selectByShortId(command: string, channel: Channel) {
    const shortId = shortIdOf(Uint8Array.fromHex(command));
    if (!shortId) return;
    const directory = isEf(channel.path) ? parentOf(channel.path) : channel.path;
    channel.path = this.#pathsOfShortIds.get(`${directory} ${shortId}`) ??
      `${directory}/short-2f${byte(shortId)}`;
  }

  #readBlank(command: string, { path }: Channel) {
    const [, ins, p1, p2, length] = Uint8Array.fromHex(command);
    const { unitLength, recordCount } = this.#fcps.get(path) ?? {};
    const fits = ins === 0xb2
      ? p1 <= recordCount && length === unitLength
      : ins === 0xb0 && !recordCount && (p1 << 8 | p2) + (length || 256) <= unitLength;
    return fits ? `${"ff".repeat(length || 256)}9000` : "6986";
  }

  #select(command: string, channel: Channel) {
    const path = candidates(command, channel).find((path) => this.#files.has(path));
    if (path) channel.path = path;
    if (path && command.slice(4, 6) === "04") channel.application = path;
    return path;
  }

  #key(command: string, { path }: Channel) {
    if (isSelect(command)) return `${path} ${command.slice(6, 8)}`;
    return /^..(b0|b2|a2|d6|dc)/.test(command) ? `${path} ${command.slice(2)}` : command;
  }
}

/** A seeded number from 0 up to `limit`. */
function randomFrom(seed: number) {
  return (limit: number) => {
    seed = Math.imul(seed, 1664525) + 1013904223 >>> 0;
    return Math.floor(seed / 2 ** 32 * limit);
  };
}

/**
 * The trace with a tenth of its runs moved elsewhere. A run begins with a SELECT that needs no
 * current directory, and those that come before the first application is selected stay.
 */
export function reordered(trace: Trace, seed = 1): Trace {
  const random = randomFrom(seed);
  const start = trace.steps.findIndex(({ command }) => command.startsWith("00a404"));
  const runs = [[]];
  trace.steps.forEach((step, i) => {
    if (i > start && /^00a4(08|00..023f00)/.test(step.command)) runs.push([]);
    runs.at(-1).push(step);
  });
  for (let left = Math.round(runs.length / 10); left > 0; left--) {
    const [run] = runs.splice(1 + random(runs.length - 1), 1);
    runs.splice(1 + random(runs.length), 0, run);
  }
  return { ...trace, steps: runs.flat() };
}

/**
 * The same modem with a card of another make: another ATR, and in `share` of its files longer
 * records or contents and, if `otherFcps`, a longer FCP as well.
 */
export function otherCard({ steps }: Trace, share = 1, otherFcps = true): Trace {
  const longer = (response: string, extra: number) =>
    response.length > 4
      ? response.slice(0, -4) + "ff".repeat(extra) + response.slice(-4)
      : response;
  const withLength = (command: string, extra: number) =>
    command.slice(0, 8) + byte(parseInt(command.slice(8, 10), 16) + extra) + command.slice(10);
  const changed = steps.map((step) => ({ ...step }));
  let extra = 0;
  changed.forEach((step, i) => {
    const { command, response } = step;
    const ins = command.slice(2, 4);
    if (ins === "a4") {
      const id = parseInt(command.slice(-4), 16);
      extra = isEf(command) && randomFrom(id * 7919)(1000) < share * 1000 ? 1 + id % 3 : 0;
      const fetch = changed[i + 1];
      if (!extra || !response.startsWith("61") || fetch?.command.slice(2, 4) !== "c0") return;
      const grown = (_, before, size) =>
        before + (parseInt(size, 16) + extra).toString(16).padStart(4, "0");
      const size = /^62..8205/.test(fetch.response) ? /^(62..8205....)(....)/ : /(8002)(....)/;
      fetch.response = fetch.response.replace(size, grown);
      if (!otherFcps) return;
      const length = fetch.response.length / 2 - 2 + 3;
      fetch.response = `62${byte(length - 2)}${fetch.response.slice(4, -4)}c001009000`;
      fetch.command = withLength(fetch.command, 3);
      step.response = `61${byte(length)}`;
    } else if (parseInt(command.slice(8, 10), 16) + extra > 0xff) return;
    else if (ins === "b0" || ins === "b2") {
      Object.assign(step, {
        command: withLength(command, extra),
        response: longer(response, extra),
      });
    } else if (ins === "a2") {
      step.command = withLength(command, extra) + command.slice(-2).repeat(extra);
    }
  });
  return { atr: "3b9794801fc78031e073fe211b39", steps: changed };
}

/** The trace with the responses that its TraceCard gives to this order of commands. */
export function answeredBy(card: TraceCard, trace: Trace): Trace {
  const steps = trace.steps.map((step) => {
    if (step.afterReset) card.reset();
    return { ...step, response: card.transmit(Uint8Array.fromHex(step.command)).toHex() };
  });
  return { ...trace, steps };
}
