// The card's side of T=0, without I/O or a clock.
//
//   idle --header--> [receiving --P3 bytes-->] forwarded --outcome--> idle
//
// The firmware keeps a reply that nobody waits for and gives it to the next command, so the rule is:
// reply only to a command that the modem is known to be waiting on. A reset ends any phase silently.
//
// Lines and data come on separate endpoints and may overtake each other. A header that comes during
// a reset, or during another command, is `doubtful`: it is either left over from before the reset
// or the first one after it. It runs once the lines are up and no other header has taken its place.
// Likewise a command that a reset seems to `cut` may be the first after it. It cannot run again, so
// a modem that then stays silent is freed by inserting its card anew.

import { holdsCardDown, type Outcome } from "../../client/session_types.ts";
import { cardSendsData, type CardSendsRule, directionIsGuessed } from "../../iso7816/direction.ts";
import { cannotBeEchoed, HEADER_LENGTH } from "../../iso7816/tpdu.ts";
import type { Log } from "../../log/log.ts";
import type { Lines } from "../../rspro/messages.ts";
import {
  type BoardMessage,
  requestData,
  requestStatus,
  sendData,
  sendStatusWord,
} from "./messages.ts";
import { FAILURE, type Reply, T0Replies } from "./t0_replies.ts";

/** A modem that has sent no data by now is probably waiting for the card's. */
const HINT_AFTER_MS = 1500;
/** By now the data was lost. The firmware would keep the modem waiting for ever. */
const DATA_TIMEOUT_MS = 10_000;
/** After a reset, a modem's first command comes sooner than this. */
const SETTLE_MS = 100;
/** A header this close behind a reset's start is more likely from before it, so it waits longer. */
const SUSPECT_MS = 20;
/** The lines are never this far behind the data. */
const DOUBT_MS = 1000;
/** A modem that has reset its card and said nothing for this long is waiting for an answer. */
const SILENCE_MS = 10_000;
const INSTRUCTION_NOT_SUPPORTED: Reply = { sw: 0x6d00 };

/** Where the T=0 logic sends things. */
export interface T0Outputs {
  toBoard(message: Uint8Array): void;
  /** `done` is called once, perhaps before this returns. */
  toCard(command: Uint8Array, done: (outcome: Outcome) => void): void;
  setLines(lines: Lines): void;
  /** Removes the card and inserts it again, which resets the modem. */
  reinsert(): void;
  log: Log;
}

type Phase =
  | { kind: "idle" | "forwarded" | "cut"; deadline: number }
  /** The modem began a command before we were here. */
  | { kind: "inherited"; deadline: number }
  | { kind: "doubtful"; deadline: number; header: Uint8Array; settleMs: number; released: boolean }
  | { kind: "receiving"; deadline: number; command: Uint8Array; filled: number; hinted: boolean };

const IDLE: Phase = { kind: "idle", deadline: Infinity };

export class T0 {
  readonly #out: T0Outputs;
  readonly #rules: readonly CardSendsRule[];
  readonly #replies = new T0Replies();
  #phase = IDLE;
  /** Unknown until the board reports a change. */
  #linesDown: boolean | undefined;
  #downSince = -Infinity;
  #headerAt = -Infinity;
  /** Firmware that echoes CONFIG also reports the lines. */
  #reportsLines = false;
  #cardIn = false;
  /** Whether the card in the slot is the one that the present command was meant for. */
  #sameCard = false;

  constructor(outputs: T0Outputs, rules: readonly CardSendsRule[] = []) {
    this.#out = outputs;
    this.#rules = rules;
  }

  /** When onTime() is due. */
  get deadline(): number {
    return this.#phase.deadline;
  }

  setCard(inserted: boolean): void {
    this.#cardIn = inserted;
    this.#sameCard = false;
    // An insertion resets the modem, and old firmware would never tell us.
    const { kind } = this.#phase;
    if (kind === "cut" || (kind === "inherited" && !this.#reportsLines)) this.#phase = IDLE;
    this.#replies.forget();
  }

  /** The board is gone; no outcome that is still due will be passed on. */
  close(): void {
    this.#phase = IDLE;
  }

  /** A message that the board had queued, up to the echo of our CONFIG. None reaches the card. */
  onStale(message: BoardMessage, now: number): void {
    // With no reset since, the modem still waits, and only a reply frees it.
    if ((message.kind === "header" || message.kind === "data") && this.#linesDown === undefined) {
      this.#phase = { kind: "inherited", deadline: now + DOUBT_MS };
    } else if (message.kind === "pts") this.#phase = IDLE;
    else if (message.kind === "config") this.#reportsLines = true;
  }

  /** A message from the bulk endpoint. */
  onBulk(message: BoardMessage, now: number): void {
    if (message.kind === "header") this.#onHeader(message.header, now);
    else if (message.kind === "data") this.#onData(message.data, message.final);
    else if (message.kind === "pts") {
      // Only a reset comes before a PTS, so whatever was under way is over.
      this.#abandon();
      this.#out.log.info(`The modem chose its speed with PTS ${message.request.toHex()}`);
    } else if (message.kind === "status" && this.#phase.kind === "doubtful") {
      // Being in order with the data, this tells of the lines after the header.
      if (holdsCardDown(message.lines)) return this.#abandon();
      if (this.#linesDown) this.#report(message.lines);
      this.#phase.deadline = now + this.#phase.settleMs;
    }
  }

  /** A status from the interrupt endpoint; `withheld` if it kept our last reply from the board. */
  onLines(lines: Lines, now: number, withheld = false): void {
    const phase = this.#phase;
    const down = holdsCardDown(lines);
    if (down && !this.#linesDown) this.#downSince = now;
    if (phase.kind === "doubtful" && !phase.released) {
      phase.released = !down;
      phase.deadline = now + (down ? DOUBT_MS : phase.settleMs);
    } else if (phase.kind === "cut") phase.deadline = down ? Infinity : now + SILENCE_MS;
    else if (down || phase.kind === "inherited") {
      const cut = (withheld || this.#inCommand) && now - this.#headerAt < DOUBT_MS;
      this.#abandon();
      if (cut) this.#phase = { kind: "cut", deadline: Infinity };
    }
    this.#report(lines);
  }

  onTime(now: number): void {
    const phase = this.#phase;
    if (now < phase.deadline) return;
    if (phase.kind === "doubtful") {
      if (this.#linesDown) this.#abandon();
      else this.#begin(phase.header, now);
    } else if (phase.kind === "cut") {
      this.#phase = IDLE;
      this.#out.log.error("The modem is silent after a reset cut a command short; resetting it");
      this.#out.reinsert();
    } else if (phase.kind === "receiving" && !phase.hinted) {
      this.#hint();
      phase.deadline = now + DATA_TIMEOUT_MS - HINT_AFTER_MS;
    } else {
      if (phase.kind === "receiving") this.#out.log.error("A command's data did not arrive");
      this.#reply(0, FAILURE);
    }
  }

  get #inCommand(): boolean {
    return this.#phase.kind === "receiving" || this.#phase.kind === "forwarded";
  }

  #onHeader(header: Uint8Array, now: number): void {
    this.#headerAt = now;
    this.#sameCard = this.#cardIn;
    if (!this.#inCommand && !this.#linesDown) return this.#begin(header, now);
    this.#abandon();
    const deadline = now + (this.#linesDown ? DOUBT_MS : SETTLE_MS);
    const settleMs = this.#linesDown && now - this.#downSince < SUSPECT_MS ? DOUBT_MS : SETTLE_MS;
    this.#phase = { kind: "doubtful", deadline, header, settleMs, released: false };
    this.#out.toBoard(requestStatus());
  }

  #begin(header: Uint8Array, now: number): void {
    const ins = header[1], length = header[4];
    const headerOnly = length === 0 || this.#replies.isRetry(header) ||
      cardSendsData(header, this.#rules);
    const held = this.#replies.serve(header);
    if (held) return this.#reply(ins, held);
    if (length > 0 && cannotBeEchoed(ins)) return this.#reply(ins, INSTRUCTION_NOT_SUPPORTED);
    if (headerOnly || !this.#sameCard) return this.#forward(header);

    const command = new Uint8Array(HEADER_LENGTH + length);
    command.set(header);
    const deadline = now + HINT_AFTER_MS;
    this.#phase = { kind: "receiving", deadline, command, filled: HEADER_LENGTH, hinted: false };
    this.#out.toBoard(requestData(ins));
  }

  #onData(data: Uint8Array, final: boolean): void {
    const phase = this.#phase;
    if (phase.kind !== "receiving") {
      return this.#out.log.notice(`Dropping ${data.length} bytes that belong to no command`);
    }
    const { command } = phase;
    const filled = phase.filled + data.length;
    if (filled > command.length || (final && filled < command.length)) {
      const sent = filled - HEADER_LENGTH;
      this.#out.log.error(`The modem announced ${command[4]} bytes of data, and sent ${sent}`);
      return this.#reply(0, FAILURE);
    }
    command.set(data, phase.filled);
    phase.filled = filled;
    if (filled === command.length) this.#forward(command);
  }

  #forward(command: Uint8Array): void {
    if (!this.#sameCard) {
      this.#out.log.debug("Answering 6f00: the card is not there, or has changed");
      return this.#reply(0, FAILURE);
    }
    const phase: Phase = this.#phase = { kind: "forwarded", deadline: Infinity };
    this.#out.toCard(command, (outcome) => {
      if (this.#phase !== phase) return;
      if (typeof outcome === "string") return this.#reply(0, FAILURE);
      const reply = this.#replies.shape(command, outcome);
      if (reply === FAILURE) {
        this.#out.log.error(`Answering 6f00: T=0 cannot carry this ${outcome.length}-byte answer`);
      }
      this.#reply(command[1], reply);
    });
  }

  #reply(ins: number, { data, sw }: Reply): void {
    this.#phase = IDLE;
    if (data) this.#out.toBoard(sendData(ins, data));
    this.#out.toBoard(sendStatusWord(sw));
  }

  #report(lines: Lines): void {
    this.#linesDown = holdsCardDown(lines);
    this.#out.setLines(lines);
  }

  #abandon(): void {
    this.#hint();
    this.#phase = IDLE;
    this.#replies.forget();
  }

  #hint(): void {
    const phase = this.#phase;
    if (phase.kind !== "receiving" || phase.hinted) return;
    phase.hinted = true;
    const { command, filled } = phase;
    if (filled > HEADER_LENGTH || !directionIsGuessed(command[1])) return;
    const rule = `${command.subarray(0, 1).toHex()}:${command.subarray(1, 2).toHex()}`;
    this.#out.log.notice(
      `The modem sent no data for ${command.subarray(0, HEADER_LENGTH).toHex()}. ` +
        `If this command gets data from the card, add --card-sends ${rule}`,
    );
  }
}
