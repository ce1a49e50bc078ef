import { describeCommand, describeResponse, SecretTracker } from "../iso7816/masking.ts";
import { HEADER_LENGTH } from "../iso7816/tpdu.ts";
import type { Log } from "../log/log.ts";
import { type Clock, timeOfDay } from "../time/clock.ts";
import { atrPacket, commandPacket, type Tracer } from "../trace/gsmtap.ts";
import type { Observer } from "./explain/observer.ts";
import { RoundTrips, type RoundTripSummary } from "./round_trips.ts";
import { type Failure, FAILURE_TEXT, type InsertedCard, type Outcome } from "./session_types.ts";

/** A modem that resets its card this long after a command has given up waiting for the answer. */
const GAVE_UP_AFTER_MS = 1000;
const NO_RESPONSE = new Uint8Array(0);

export interface Counters {
  commands: number;
  /** Commands that got no answer, or whose answer is in doubt. */
  errors: number;
  roundTrip: RoundTripSummary;
  /** The latest trouble of any kind: a command, a link, the board or the script. */
  lastError: { time: string; text: string } | null;
}

/** Records what a frontend sent and got: in the counters, the log, the traces and the observer. */
export class Recorder {
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #tracers: readonly Tracer[];
  readonly #observer: Observer;
  readonly #secrets = new SecretTracker();
  readonly #roundTrips = new RoundTrips();
  #commands = 0;
  #errors = 0;
  #lastError: Counters["lastError"] = null;

  constructor(log: Log, clock: Clock, tracers: readonly Tracer[], observer: Observer) {
    this.#log = log;
    this.#clock = clock;
    this.#tracers = tracers;
    this.#observer = observer;
  }

  /** Records a command, and returns a function that records its outcome and then tells `done`. */
  command(command: Uint8Array, done: (outcome: Outcome) => void): (outcome: Outcome) => void {
    const sentAt = this.#clock.now();
    const hidden = this.#secrets.hidesResponse(command);
    this.#commands++;
    this.#observer.onCommand(command, sentAt);
    if (this.#log.debugging) this.#log.debug(`> ${describeCommand(command)}`);
    return (outcome) => {
      const now = this.#clock.now();
      if (typeof outcome === "string") this.#failed(command, outcome, now - sentAt);
      else {
        this.#secrets.noteResponse(command, outcome);
        this.#roundTrips.add(now - sentAt);
        if (this.#log.debugging) this.#log.debug(`< ${describeResponse(outcome, hidden)}`);
        if (this.#tracers.length > 0) this.#trace(commandPacket(command, outcome));
      }
      this.#observer.onOutcome(command, outcome, hidden, sentAt, now);
      done(outcome);
    };
  }

  inserted(card: InsertedCard): void {
    this.#observer.onInsert(card, this.#clock.now());
    this.#trace(atrPacket(card.atr));
  }

  /** The card has come out of a reset, and answers with this ATR. */
  started(atr: Uint8Array): void {
    this.#observer.onStart(atr, this.#clock.now());
    this.#trace(atrPacket(atr));
  }

  countError(text: string): void {
    this.#errors++;
    this.#log.error(text);
    this.noteError(text);
  }

  /** Remembers trouble that has been logged already. */
  noteError(text: string): void {
    this.#lastError = { time: new Date(timeOfDay(this.#clock)).toISOString(), text };
  }

  counters(): Counters {
    const roundTrip = this.#roundTrips.summary();
    return {
      commands: this.#commands,
      errors: this.#errors,
      roundTrip,
      lastError: this.#lastError,
    };
  }

  #failed(command: Uint8Array, failure: Failure, waitedMs: number): void {
    this.#trace(commandPacket(command, NO_RESPONSE));
    const name = describeCommand(command.subarray(0, HEADER_LENGTH));
    const text = `${name} failed: ${FAILURE_TEXT[failure]}`;
    if (failure !== "reset") this.countError(text);
    else if (waitedMs >= GAVE_UP_AFTER_MS) {
      this.countError(`${text}, after ${Math.round(waitedMs / 1000)} s without an answer`);
    } else {
      this.#errors++;
      this.#log.notice(text);
    }
  }

  #trace(packet: Uint8Array): void {
    for (const tracer of this.#tracers) tracer.write(packet);
  }
}
