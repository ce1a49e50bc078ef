// The commands between the modem and the card, from one reset or insertion to the next.
//
// The modem's commands are served one at a time. Behind a listed one, which is one that may be sent
// ahead (commands.ts), goes a chain of guesses. The modem's next command either is the first of them,
// a hit, or drops them all, a miss. After a miss the card is put back where the modem left it, before
// the modem's command runs.

import { channelOf, statusWord } from "../../iso7816/tpdu.ts";
import type { Failure, Outcome } from "../session_types.ts";
import { canReadAhead, moves, type Step, stepAfter } from "../../iso7816/read_ahead_rules.ts";
import type { Guesser } from "./guesser.ts";
import { History, tokenOf } from "./history.ts";
import { MAX_AHEAD, type Pacing } from "./pacing.ts";
import { confirms, type Position, type Repeat } from "./position.ts";

/** An answer that has waited longer than this may no longer be true. */
export const MAX_AGE_MS = 1000;
/** A modem waits for each answer. An application that does not may queue this many commands. */
const MAX_WAITING = 64;

export type Done = (outcome: Outcome) => void;

/** What read-ahead needs of its slot. */
export interface Host {
  /** Takes commands to the card in order, and answers them in order. */
  send(command: Uint8Array, done: Done): void;
  /** Removes the card at once, and inserts it anew after a power cycle. */
  reinsert(reason: string): void;
  now(): number;
}

/** What lasts longer than one pipeline. */
export interface Parts {
  host: Host;
  position: Position;
  pacing: Pacing;
  guesser: Guesser;
  counters: { hits: number; misses: number };
}

/** A command sent ahead. */
interface Guess {
  step: Step;
  /** The history that ends with it. */
  history: History;
  answer?: { response: Uint8Array; at: number };
  /** The modem has asked for it, and waits for the answer. */
  isAwaited?: boolean;
}

export class Pipeline {
  readonly #parts: Parts;
  /** The modem's unanswered commands. The first is being served. */
  readonly #waiting: { command: Uint8Array; done: Done }[] = [];
  /** The modem's commands, including the one being served. */
  #history = History.EMPTY;
  #chain: Guess[] = [];
  /** The modem's last listed command and its GET RESPONSEs. They made any pending response. */
  #dialogue: (Step & Repeat)[] = [];
  #inFlight = 0;
  #answeredAt: number | undefined;
  #stoppedBy: Failure | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get isStopped(): boolean {
    return this.#stoppedBy !== undefined;
  }

  transmit(command: Uint8Array, done: Done): void {
    if (this.#waiting.length >= MAX_WAITING) return done("tooMany");
    if (this.#waiting.push({ command, done }) === 1) this.#serve(command);
  }

  /** Sends nothing more. The waiting commands fail when the host next answers or fails a command. */
  stop(failure: Failure): void {
    this.#stoppedBy ??= failure;
    this.#dropChain();
  }

  #serve(command: Uint8Array): void {
    const { host, guesser, pacing, counters } = this.#parts;
    const now = host.now();
    const step = stepAfter(this.#history.last, command);
    const modemMs = now - (this.#answeredAt ?? now);
    if (this.#answeredAt !== undefined && modemMs <= MAX_AGE_MS) pacing.modemTook(modemMs);
    guesser.learn(this.#history, step, modemMs > MAX_AGE_MS);

    const guess = this.#chain.at(0);
    const isFresh = now - (guess?.answer?.at ?? now) <= MAX_AGE_MS;
    if (guess && isFresh && guess.step.command.toHex() === command.toHex()) {
      this.#chain.shift();
      this.#history = guess.history;
      counters.hits++;
      pacing.hit();
      guess.isAwaited = true;
      if (guess.answer) return this.#answer(guess.answer.response);
    } else {
      if (guess) pacing.miss(isFresh && tokenOf(guess.step) === tokenOf(step));
      this.#history = this.#history.extend(step);
      this.#sendUnexpected(step, this.#restoreCommands(this.#dropChain(), step));
    }
    this.#extendChain();
  }

  #dropChain(): Step[] {
    this.#parts.counters.misses += this.#chain.length;
    return this.#chain.splice(0).map(({ step }) => step);
  }

  /** The commands that undo `dropped`, as far as `next` or any later command could tell. */
  #restoreCommands(dropped: Step[], next: Step): Repeat[] {
    if (dropped.length === 0) return [];
    const [first, ...fetches] = this.#dialogue;
    const cla = first.command[0];
    const hasMoved = dropped.some(({ kind }) => moves(kind));
    if (!hasMoved) {
      // The dropped commands changed only the pending response. That needs no undoing if `next`
      // discards it unread. Before a write or a PIN we skip it only if none was pending.
      const fetchesIt = next.command[1] === 0xc0 || channelOf(next.command[0]) !== channelOf(cla);
      const isComplete = this.#dialogue.at(-1)!.sw === 0x9000;
      if (!fetchesIt && (canReadAhead(next.kind) || isComplete)) return [];
    }
    // If the dialogue began with a SELECT or a search, the route already ends with that command.
    if (moves(first.kind)) return [...this.#parts.position.route(cla), ...fetches];
    return [...hasMoved ? this.#parts.position.route(cla) : [], ...this.#dialogue];
  }

  /**
   * Sends the way back, then the modem's command. A listed one follows at once, as it does no harm on
   * the wrong file. Any other waits until every answer has confirmed that the card is back.
   */
  #sendUnexpected(step: Step, restoreCommands: Repeat[]): void {
    const history = this.#history;
    const sendStep = (): void =>
      this.#send(step.command, (response) => {
        this.#parts.guesser.noteAnswer(history, response);
        this.#answer(response);
      });
    const mustWait = restoreCommands.length > 0 && !canReadAhead(step.kind);
    restoreCommands.forEach((repeat, i) =>
      this.#send(repeat.command, (response) => {
        if (!confirms(repeat, response)) this.#giveUp(repeat, response);
        else if (mustWait && i === restoreCommands.length - 1) sendStep();
      })
    );
    if (!mustWait) sendStep();
  }

  #giveUp({ command, sw }: Repeat, response: Uint8Array): void {
    const expected = sw?.toString(16) ?? "success";
    this.#parts.guesser.distrust();
    this.#reinsert(
      `read-ahead cannot put the card back, as ${command.subarray(0, 21).toHex()} now ends in ` +
        `${response.subarray(-2).toHex()}, not ${expected}; this card gets no more SELECTs ahead`,
    );
  }

  #reinsert(reason: string): void {
    this.stop("cardLost");
    this.#parts.host.reinsert(reason);
    this.#failWaiting();
  }

  #extendChain(): void {
    const { host, guesser, pacing, position } = this.#parts;
    const { last } = this.#history;
    if (!last || !canReadAhead(last.kind)) return;
    const { window, rttInCommands } = pacing;
    const limits = { canRebuild: position.canRebuild(last.command[0]), rttInCommands };
    while (!this.isStopped && this.#chain.length < window && this.#inFlight <= MAX_AHEAD) {
      const before = this.#chain.at(-1)?.history ?? this.#history;
      const step = guesser.next(before, limits);
      if (!step) return;
      const guess: Guess = { step, history: before.extend(step) };
      this.#chain.push(guess);
      this.#send(step.command, (response) => {
        guesser.noteAnswer(guess.history, response);
        guess.answer = { response, at: host.now() };
        if (guess.isAwaited) this.#answer(response);
      });
    }
  }

  /** Hands the modem the response to the command being served. */
  #answer(response: Uint8Array): void {
    const step = this.#history.last!;
    this.#parts.position.follow(step, response);
    if (step.kind !== "getResponse") this.#dialogue = [];
    this.#dialogue.push({ ...step, sw: statusWord(response) });
    this.#answeredAt = this.#parts.host.now();
    // The command stays in the queue meanwhile, so one that `done` sends lines up behind it.
    const { done } = this.#waiting[0];
    this.#waiting[0].done = () => {};
    done(response);
    this.#waiting.shift();
    if (this.isStopped) this.#failWaiting();
    else if (this.#waiting.length > 0) this.#serve(this.#waiting[0].command);
    else this.#extendChain();
  }

  #send(command: Uint8Array, onResponse: (response: Uint8Array) => void): void {
    if (this.isStopped) return;
    const { host, pacing } = this.#parts;
    const sentAt = host.now();
    this.#inFlight++;
    host.send(command, (outcome) => {
      this.#inFlight--;
      if (outcome === "tooMany" && !this.isStopped) {
        // Commands behind this one may still run, so the card's position is anyone's guess.
        return this.#reinsert("too many commands are unanswered");
      }
      if (typeof outcome === "string") this.stop(outcome);
      if (typeof outcome === "string" || this.isStopped) return this.#failWaiting();
      pacing.answered(sentAt, host.now());
      onResponse(outcome);
    });
  }

  #failWaiting(): void {
    for (const { done } of this.#waiting.splice(0)) done(this.#stoppedBy!);
  }
}
