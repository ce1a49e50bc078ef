// The commands between the modem and the card, from one reset or insertion to the next.
//
// The modem's commands are served one at a time. Behind one that may itself be sent ahead, others go
// ahead: our guesses, or the bankd's follow-ups. The modem's next command either is the first of
// them, a hit, or drops them all, a miss. After a miss the card is put back where the modem left it,
// before the modem's command runs.

import { mayFollowUp } from "../../iso7816/follow_up.ts";
import { canReadAhead, type Step, stepAfter } from "../../iso7816/read_ahead_rules.ts";
import type { Failure, Outcome } from "../session_types.ts";
import type { Guess } from "./guesser.ts";
import { History, tokenOf } from "./history.ts";
import { MAX_AHEAD } from "./pacing.ts";
import type { Planner } from "./planner.ts";
import { confirms, type Repeat } from "./route.ts";

/** An answer that has waited longer than this may no longer be true. */
export const MAX_AGE_MS = 1000;
/** A modem waits for each answer. An application that does not may queue this many commands. */
const MAX_WAITING = 64;

/** With `followUp`, the bankd runs that command next, and this is called again with its outcome. */
export type Done = (outcome: Outcome, followUp?: Uint8Array) => void;
type OnResponse = (response: Uint8Array, followUp?: Uint8Array) => void;

/** What read-ahead needs of its slot. */
export interface Host {
  /** Takes commands to the card in order, and answers them in order. */
  send(command: Uint8Array, done: Done, maxFollowUps?: number): void;
  /** Whether the bankd runs follow-ups when asked. */
  followsUp(): boolean;
  /** Removes the card at once, and inserts it anew after a power cycle. */
  reinsert(reason: string): void;
  now(): number;
}

export interface Counters {
  /** Commands that had gone ahead when the modem sent them. */
  hits: number;
  /** Commands that went ahead in vain. */
  misses: number;
}

/** A command on its way to the card, or answered by it. */
interface Sent {
  /** The history that ends with the command. */
  history: History;
  /** Missing for the modem's own command, and for a follow-up. */
  guess?: Guess;
  answer?: { response: Uint8Array; at: number };
  /** The modem has asked for it, and waits for the answer. */
  isAwaited?: boolean;
}

export class Pipeline {
  readonly #host: Host;
  readonly #planner: Planner;
  readonly #counters: Counters;
  /** The modem's unanswered commands. The first is being served. */
  readonly #waiting: { command: Uint8Array; done: Done }[] = [];
  /** The modem's commands, including the one being served. */
  #history = History.EMPTY;
  /** What has gone ahead of the modem, in order. */
  #ahead: Sent[] = [];
  /** The unanswered command that the bankd may follow up. No guess goes behind it. */
  #followedUp: Sent | undefined;
  #inFlight = 0;
  #answeredAt: number | undefined;
  #stoppedBy: Failure | undefined;

  constructor(host: Host, planner: Planner, counters: Counters) {
    this.#host = host;
    this.#planner = planner;
    this.#counters = counters;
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
    this.#dropAhead();
  }

  #serve(command: Uint8Array): void {
    const { guesser, pacing, position } = this.#planner;
    const now = this.#host.now();
    const before = this.#history;
    const step = stepAfter(before.last, command);
    const history = this.#history = before.extend(step);
    const modemMs = now - (this.#answeredAt ?? now);
    if (this.#answeredAt !== undefined && modemMs <= MAX_AGE_MS) pacing.modemTook(modemMs);
    guesser.learn(before, history, modemMs > MAX_AGE_MS);
    this.#planner.noteCommand(step);

    const first = this.#ahead.at(0);
    // An answer that is still on its way after a pause is old too: it was held up by an outage.
    const ageMs = Math.max(modemMs, now - (first?.answer?.at ?? now));
    const expected = ageMs <= MAX_AGE_MS ? first?.history.last : undefined;
    const isHit = expected?.command.toHex() === command.toHex();
    const isSameButForLength = expected !== undefined && tokenOf(expected) === tokenOf(step);
    if (first?.guess) {
      if (isSameButForLength) guesser.noteLength(first.guess, isHit);
      if (isHit) pacing.hit();
      else pacing.miss(isSameButForLength);
    }
    if (first && isHit) {
      this.#ahead.shift();
      this.#counters.hits++;
      first.isAwaited = true;
      if (first.answer) return this.#answer(first.answer.response);
    } else {
      const dropped = this.#dropAhead();
      const restoreCommands = first ? position.restoreCommands(before.last!, dropped, step) : [];
      this.#planner.noteWaste(restoreCommands.length);
      this.#sendUnexpected(history, restoreCommands);
    }
    this.#sendGuesses();
  }

  #countMisses(count: number): void {
    this.#counters.misses += count;
    this.#planner.noteWaste(count);
  }

  #dropAhead(): Step[] {
    this.#followedUp = undefined;
    this.#countMisses(this.#ahead.length);
    return this.#ahead.splice(0).map(({ history }) => history.last!);
  }

  /**
   * Puts the card back, then sends the modem's command. One that may go ahead follows at once, as it
   * does no harm on the wrong file. Any other waits until each answer has confirmed that the card is back.
   */
  #sendUnexpected(history: History, restoreCommands: Repeat[]): void {
    const sendCommand = (): void => {
      const maxFollowUps = this.#host.followsUp() ? this.#planner.followUpsFor(history) : 0;
      this.#sendTracked({ history, isAwaited: true }, maxFollowUps);
    };
    const mustWait = restoreCommands.length > 0 && !canReadAhead(history.last!.kind);
    restoreCommands.forEach((repeat, i) =>
      this.#send(repeat.command, (response) => {
        if (!confirms(repeat, response)) this.#giveUp(repeat, response);
        else if (mustWait && i === restoreCommands.length - 1) sendCommand();
      })
    );
    if (!mustWait) sendCommand();
  }

  #giveUp({ command, sw }: Repeat, response: Uint8Array): void {
    const expected = sw?.toString(16) ?? "success";
    this.#planner.guesser.distrust();
    this.#reinsert(
      `read-ahead cannot put the card back, as ${command.subarray(0, 21).toHex()} now ends in ` +
        `${response.subarray(-2).toHex()}, not ${expected}; this card gets no more SELECTs ahead`,
    );
  }

  #reinsert(reason: string): void {
    this.stop("cardLost");
    this.#host.reinsert(reason);
    this.#failWaiting();
  }

  #sendGuesses(): void {
    while (!this.isStopped && !this.#followedUp && this.#inFlight <= MAX_AHEAD) {
      const history = this.#ahead.at(-1)?.history ?? this.#history;
      const guess = this.#planner.guessAfter(
        history,
        this.#ahead.map(({ guess }) => guess?.chance ?? 1),
      );
      if (!guess) return;
      const sent: Sent = { history: guess.history, guess };
      this.#ahead.push(sent);
      this.#sendTracked(sent, 0);
    }
  }

  /** Sends a command of the modem's or a guess, and takes in its answer and those of its follow-ups. */
  #sendTracked(first: Sent, maxFollowUps: number): void {
    let next = first;
    if (maxFollowUps > 0) this.#followedUp = first;
    this.#send(first.history.last!.command, (response, followUp) => {
      const sent = next;
      const isWanted = this.#followedUp === sent;
      if (followUp) {
        const step = stepAfter(sent.history.last, followUp);
        if (!mayFollowUp(sent.history.last!, response, step)) {
          return this.#reinsert(`the bankd follows up with ${followUp.toHex()}, against the rules`);
        }
        next = { history: sent.history.extend(step) };
        if (isWanted) this.#ahead.push(next);
        else this.#countMisses(1);
      }
      if (isWanted) this.#followedUp = followUp && next;
      this.#planner.guesser.noteAnswer(sent.history, response);
      sent.answer = { response, at: this.#host.now() };
      if (sent.isAwaited) this.#answer(response);
      else if (isWanted) this.#sendGuesses();
    }, maxFollowUps);
  }

  /** Hands the modem the response to the command being served. */
  #answer(response: Uint8Array): void {
    const { position, followUps } = this.#planner;
    const step = this.#history.last!;
    position.follow(step, response);
    followUps.noteAnswer(step, response, position.fcp(step.command[0]));
    this.#answeredAt = this.#host.now();
    // The command stays in the queue meanwhile, so one that `done` sends lines up behind it.
    const { done } = this.#waiting[0];
    this.#waiting[0].done = () => {};
    done(response);
    this.#waiting.shift();
    if (this.isStopped) this.#failWaiting();
    else if (this.#waiting.length > 0) this.#serve(this.#waiting[0].command);
    else this.#sendGuesses();
  }

  #send(command: Uint8Array, onResponse: OnResponse, maxFollowUps = 0): void {
    if (this.isStopped) return;
    const sentAt = this.#host.now();
    this.#inFlight++;
    this.#host.send(command, (outcome, followUp) => {
      if (!followUp) this.#inFlight--;
      if (outcome === "tooMany" && !this.isStopped) {
        // Commands behind this one may still run, so the card's position is unknown.
        return this.#reinsert("too many commands are unanswered");
      }
      if (typeof outcome === "string") this.stop(outcome);
      if (typeof outcome === "string" || this.isStopped) return this.#failWaiting();
      this.#planner.pacing.answered(sentAt, this.#host.now());
      onResponse(outcome, followUp);
    }, maxFollowUps);
  }

  #failWaiting(): void {
    for (const { done } of this.#waiting.splice(0)) done(this.#stoppedBy!);
  }
}
