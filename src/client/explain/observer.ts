// Watches all that passes between a modem and its card, for `osmo-remsim explain`. It fills the ring,
// and keeps the progress of the present card or, when there is none, of the last one.

import { CurrentFiles, shortIdOf } from "../../iso7816/current_file.ts";
import { applicationOf } from "../../iso7816/file_names.ts";
import { hidesCommandData } from "../../iso7816/masking.ts";
import type { ProblemScope } from "../../problems/problem_set.ts";
import type { Lines } from "../../rspro/messages.ts";
import type { CardIdentity, InsertedCard, Outcome } from "../session_types.ts";
import { AUTHENTICATE } from "./authentications.ts";
import { type CommandEvent, eventOf, packLines, type SlotEvent } from "./events.ts";
import { Progress, type ProgressFacts } from "./progress.ts";
import { type Exchange, recordOf, Ring, type RingRecord } from "./ring.ts";

/** EF.IMSI in a USIM, but another file in other applications. */
const IMSI_PATH = "7fff/6f07";

/** What the observer knows at one moment, as plain data. */
export interface Observations {
  /** Null if the slot has never had a card. */
  progress: ProgressFacts | null;
  /** The command that waits for its answer. */
  waiting: CommandEvent | null;
  /** The latest command that this card never answered. */
  unanswered: CommandEvent & { time: string } | null;
  /** Oldest first. */
  events: SlotEvent[];
}

export class Observer {
  readonly #problems: ProblemScope;
  readonly #isModem: boolean;
  readonly #ring = new Ring();
  readonly #files = new CurrentFiles();
  /** Filled anew for each command and each change of the lines, so that neither allocates. */
  readonly #exchange: Exchange = {
    sentAt: NaN,
    command: new Uint8Array(0),
    hidesCommand: true,
    outcome: "noCard",
    hidesResponse: true,
    application: "none",
    path: "",
  };
  readonly #lines = new Uint8Array(1);
  #progress: Progress | undefined;
  #card: InsertedCard | undefined;
  /** Outlasts the removal, since a command that times out makes the same card leave and return. */
  #unanswered: { cardKey: string; record: RingRecord } | undefined;
  #waiting: Uint8Array | undefined;
  #waitingSince = NaN;

  constructor(problems: ProblemScope, isModem: boolean) {
    this.#problems = problems;
    this.#isModem = isModem;
  }

  /** The inserted card's ICCID and IMSI, as far as the modem has read them. */
  get identity(): CardIdentity {
    return this.#card ? { iccid: this.#progress?.iccid, imsi: this.#progress?.imsi } : {};
  }

  /** Without a removal before it, this is the same card, whose modem is being restarted. */
  onInsert(card: InsertedCard, now: number): void {
    if (this.#card) this.#progress?.onRestart();
    else {
      this.#progress = new Progress(this.#problems, this.#isModem, now);
      this.#files.forget();
    }
    if (this.#unanswered?.cardKey !== card.key) this.#unanswered = undefined;
    this.#card = card;
    this.#files.reset();
    this.#ring.addSignal("inserted", now, card.atr);
  }

  onRemove(now: number): void {
    this.#card = undefined;
    this.#progress?.onRemoved(now);
    this.#ring.addSignal("removed", now);
  }

  onLines(lines: Lines, now: number): void {
    if (this.#card && lines.vccPresent) this.#progress?.onPower();
    const packed = packLines(lines);
    if (packed === this.#lines[0]) return;
    this.#lines[0] = packed;
    this.#ring.addSignal("lines", now, this.#lines);
  }

  /** The inserted card has come out of a reset, and answers with `atr`. */
  onStart(atr: Uint8Array, now: number): void {
    this.#files.reset();
    this.#progress?.onStart(now);
    this.#ring.addSignal("atr", now, atr);
  }

  onPps(request: Uint8Array, now: number): void {
    this.#ring.addSignal("pps", now, request);
  }

  onCommand(command: Uint8Array, now: number): void {
    this.#waiting = command;
    this.#waitingSince = now;
    if (this.#card) this.#progress?.onCommand(now);
  }

  onOutcome(
    command: Uint8Array,
    outcome: Outcome,
    hidesResponse: boolean,
    sentAt: number,
    now: number,
  ): void {
    if (command === this.#waiting) this.#waiting = undefined;
    if (typeof outcome === "string" || outcome.length < 2) {
      return this.#onUnanswered(this.#describe(command, outcome, sentAt), now);
    }
    const file = this.#files.follow(command, outcome);
    const exchange = this.#describe(command, outcome, sentAt, file);
    exchange.hidesResponse = hidesResponse;
    this.#ring.addExchange(exchange, now);
    const isUntracked = !file || (exchange.application === "other" && file.path === IMSI_PATH);
    if (isUntracked && shortIdOf(command) !== undefined) {
      this.#progress?.onUntracked(command, outcome);
    }
    this.#progress?.onAnswer(command, outcome, file);
  }

  /** `timeOfDay` is `now` in ms since 1970. */
  observations(now: number, timeOfDay: number): Observations {
    const event = (record: RingRecord): SlotEvent => eventOf(record, timeOfDay - now);
    const command = (record: RingRecord) => event(record) as CommandEvent & { time: string };
    // A command enters the ring with its outcome, so after any change of the lines that cut it short.
    const events = this.#ring.records().sort((a, b) => a.time - b.time).map(event);
    let waiting: CommandEvent & { time: string } | null = null;
    if (this.#waiting) {
      const exchange = this.#describe(this.#waiting, "timeout", this.#waitingSince);
      events.push(waiting = { ...command(recordOf(exchange, now)), failure: "waiting" });
    }
    return {
      progress: this.#progress?.facts(now) ?? null,
      waiting,
      unanswered: this.#unanswered ? command(this.#unanswered.record) : null,
      events,
    };
  }

  #onUnanswered(exchange: Exchange, now: number): void {
    this.#ring.addExchange(exchange, now);
    if (!this.#card) return;
    this.#unanswered = { cardKey: this.#card.key, record: recordOf(exchange, now) };
    // The command may have run or not.
    this.#files.forget();
  }

  #describe(
    command: Uint8Array,
    outcome: Outcome,
    sentAt: number,
    file = typeof outcome === "string" && this.#card ? this.#files.target(command) : undefined,
  ): Exchange {
    const exchange = this.#exchange;
    exchange.sentAt = sentAt;
    exchange.command = command;
    // A log shows AUTHENTICATE's challenge. The ring is made to be passed on, so it does not.
    exchange.hidesCommand = hidesCommandData(command) || command[1] === AUTHENTICATE;
    exchange.outcome = outcome;
    exchange.hidesResponse = true;
    exchange.application = file ? applicationOf(file) : "none";
    exchange.path = file?.path ?? "";
    return exchange;
  }
}
