import { describeCommand, describeResponse, SecretTracker } from "../iso7816/masking.ts";
import type { Log } from "../log/log.ts";
import { atrPacket, commandPacket, type Tracer } from "../trace/gsmtap.ts";
import { RoundTrips, type RoundTripSummary } from "./round_trips.ts";
import { FAILURE_TEXT, type Outcome } from "./session_types.ts";

export interface Counters {
  commands: number;
  /** Commands that failed, other than through the modem's own reset. */
  errors: number;
  roundTrip: RoundTripSummary;
  /** The latest trouble of any kind: a command, a link, the board or the script. */
  lastError: { time: string; text: string } | null;
}

/** Keeps the record of what a frontend sent and got: counters, the debug log and traces. */
export class Recorder {
  readonly #log: Log;
  readonly #tracers: readonly Tracer[];
  readonly #secrets = new SecretTracker();
  readonly #roundTrips = new RoundTrips();
  #commands = 0;
  #errors = 0;
  #lastError: Counters["lastError"] = null;

  constructor(log: Log, tracers: readonly Tracer[]) {
    this.#log = log;
    this.#tracers = tracers;
  }

  /** Records a command, and returns a function that tells `done` its outcome and records that. */
  command(command: Uint8Array, done: (outcome: Outcome) => void): (outcome: Outcome) => void {
    const sentAt = performance.now();
    const hidden = this.#secrets.hidesResponse(command);
    this.#commands++;
    if (this.#log.debugging) this.#log.debug(`> ${describeCommand(command)}`);
    return (outcome) => {
      if (typeof outcome === "string") this.#failed(command, outcome);
      else {
        this.#secrets.noteResponse(command, outcome);
        this.#roundTrips.add(performance.now() - sentAt);
        if (this.#log.debugging) this.#log.debug(`< ${describeResponse(outcome, hidden)}`);
        if (this.#tracers.length > 0) this.#trace(commandPacket(command, outcome));
      }
      done(outcome);
    };
  }

  /** The card has been reset, and answers with this ATR. */
  reset(atr: Uint8Array): void {
    this.#trace(atrPacket(atr));
  }

  /** Remembers trouble that has been logged already. */
  noteError(text: string): void {
    this.#lastError = { time: new Date().toISOString(), text };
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

  #failed(command: Uint8Array, failure: Exclude<Outcome, Uint8Array>): void {
    const text = `${describeCommand(command.subarray(0, 5))} failed: ${FAILURE_TEXT[failure]}`;
    if (failure === "reset") return this.#log.debug(text);
    this.#errors++;
    this.#log.error(text);
    this.noteError(text);
  }

  #trace(packet: Uint8Array): void {
    for (const tracer of this.#tracers) tracer.write(packet);
  }
}
