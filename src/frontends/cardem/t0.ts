// The card's side of T=0, without I/O or timers.
//
//   Phase      The modem                          Ends with                        Next
//   idle       is between commands                a header                         held, or as below
//   held       sent a header close to a reset     quiet lines, and a status        as below
//   receiving  was asked for its data             the data                         forwarded
//   forwarded  waits for the card                 the card's answer                checking, or idle
//   checking   waits; before 0.9 only             a status that shows no reset     idle
//   cut        was reset just after its header    any sign of life, or our reset   idle
//   inherited  sent a header before we were here  a reset, or 6F00 after a second  idle
//
// The firmware keeps a reply that nobody waits for and gives it to the next command. So a reset ends
// every phase without a reply, and a header runs only once every reset before it is accounted for
// (lines.ts). From then on, any reset that we learn of came after the header.
//
// Only while a header is held can the order be unclear. The modem then decides: if it was reset after
// that header, it sends a PPS or another header; if it stays silent, it is waiting for the answer.

import { isResetOrUnpowered, type Outcome } from "../../client/session_types.ts";
import { cardSendsData, type CardSendsRule, directionHint } from "../../iso7816/direction.ts";
import { cannotBeEchoed, HEADER_LENGTH } from "../../iso7816/tpdu.ts";
import type { Log } from "../../log/log.ts";
import type { Lines } from "../../rspro/messages.ts";
import { type LineOutputs, LineWatch, STATUS_TIMEOUT_MS } from "./lines.ts";
import { type BoardMessage, requestData, sendData, sendNull, sendStatusWord } from "./messages.ts";
import type { Quirks } from "./quirks.ts";
import { FAILURE, type Reply, T0Replies } from "./t0_replies.ts";

/**
 * How long a header waits when it is unclear whether the modem still does. That leaves a modem time
 * for a reset, an ATR and its next header, and still answers within 0.35 s on a host that stalls.
 */
const GRACE_MS = 180;
/** A modem that has sent no data by now is probably waiting for the card's. */
const HINT_AFTER_MS = 1500;
/** By now no data will come. */
const DATA_TIMEOUT_MS = 10_000;
/** Even after USB errors, no report is this far behind the data. */
const LATE_REPORT_MS = 1000;
/** A modem that has reset its card and said nothing for this long is waiting for an answer. */
const SILENCE_MS = 10_000;
/** How long a modem whose header we found on the board has to show that it was reset since. */
const INHERITED_MS = 1000;

/** The firmware's first NULL byte comes no sooner than this, at the default speed and after a PPS. */
const FIRST_NULL_MS = { default: 300, fast: 5 } as const;

interface Held {
  kind: "held";
  deadline: number;
  /** The header, and any data that came unasked. */
  command: Uint8Array;
  /** It does not run sooner, so that a modem that was reset can still replace it. */
  notBefore: number;
  /** Every reset before the header has been reported. */
  settled: boolean;
  /** The status that ends the wait has been asked for. */
  asked: boolean;
}

type Phase =
  | { kind: "idle" | "forwarded" | "cut" | "inherited"; deadline: number }
  | Held
  | { kind: "receiving"; deadline: number; command: Uint8Array; hinted: boolean }
  | { kind: "checking"; deadline: number; reply: Reply; ins: number };

const IDLE: Phase = { kind: "idle", deadline: Infinity };

/** Whether a command is under way that we have yet to answer. */
function awaitsReply({ kind }: Phase): boolean {
  return kind !== "idle" && kind !== "cut" && kind !== "inherited";
}

const INSTRUCTION_NOT_SUPPORTED: Reply = { sw: 0x6d00 };
/** F = 372 and D = 1, as TA1 has them. */
const DEFAULT_SPEED = 0x11;

/** What the T=0 logic needs from its surroundings. */
export interface T0Outputs extends LineOutputs {
  /** Takes back the bytes for the modem that have not left yet, and tells if there were any. */
  withdraw(): boolean;
  /** `done` is called once, perhaps before this returns. */
  toCard(command: Uint8Array, done: (outcome: Outcome) => void): void;
  /** Only a reset can free the modem; `reason` is for the log. */
  resetModem(reason: string): void;
  log: Log;
}

export class T0 {
  readonly #out: T0Outputs;
  readonly #rules: readonly CardSendsRule[];
  readonly #replies = new T0Replies();
  readonly #lines: LineWatch;
  #phase = IDLE;
  #headerAt = -Infinity;
  /** When we last sent bytes for the modem, unless it has gone on since. */
  #sentAt = -Infinity;
  /** Those bytes may have reached the board after a reset, and would answer the next header. */
  #mayBeLeftOver = false;
  /** "fast" once this modem has been seen to change its speed. */
  #speed: keyof typeof FIRST_NULL_MS = "default";
  #cardIn = false;
  /** Whether the card in the slot is the one that the present command was meant for. */
  #sameCard = false;

  constructor(outputs: T0Outputs, rules: readonly CardSendsRule[] = []) {
    this.#out = outputs;
    this.#rules = rules;
    this.#lines = new LineWatch(outputs);
  }

  /** When onTime() is due. */
  get deadline(): number {
    return Math.min(this.#phase.deadline, this.#lines.pollAt);
  }

  setQuirks(quirks: Quirks): void {
    this.#lines.quirks = quirks;
  }

  /** A card with this ATR is about to be inserted, or the card removed. Both reset the modem. */
  setCard(atr: Uint8Array | undefined): void {
    const phase = this.#phase;
    if (phase.kind === "checking") this.#reply(phase.reply, phase.ins);
    // From 0.9, selecting the local SIM ends the command as a loss of power does.
    const unplugsModem = !atr && this.#lines.quirks.localSimCutsPower;
    if (phase.kind === "cut" || unplugsModem) this.#phase = IDLE;
    this.#cardIn = atr !== undefined;
    this.#sameCard = false;
    this.#lines.setCard(atr?.length ?? 0);
    this.#replies.forget();
  }

  /** The board is gone; no outcome that is still due will be passed on. */
  close(): void {
    this.#phase = IDLE;
    this.#lines.setCard(0);
  }

  /** A message that the board had queued, up to the echo of our CONFIG. None reaches the card. */
  onStale(message: BoardMessage): void {
    if (message.kind === "pts") {
      this.#speed = "fast";
      this.#phase = IDLE;
    } else if (message.kind === "header" || message.kind === "data") {
      if (this.#lines.down !== undefined) return;
      this.#phase = { kind: "inherited", deadline: this.#out.now() + INHERITED_MS };
    }
  }

  /** A message from the bulk endpoint. */
  onBulk(message: BoardMessage): void {
    if (message.kind === "header") this.#onHeader(message.header);
    else if (message.kind === "data") this.#onData(message.data, message.final);
    else if (message.kind === "status") this.#onStatus(message.lines, message.speed);
    else if (message.kind === "pts") {
      this.#speed = "fast";
      // A PPS comes only right after a reset.
      this.#abandon();
      this.#lines.onResetSeen();
    }
  }

  /** A report from the interrupt endpoint. */
  onReport(lines: Lines): void {
    const phase = this.#phase, now = this.#out.now();
    const down = isResetOrUnpowered(lines), newReset = down && !this.#lines.down;
    if (phase.kind === "held" && !phase.settled) {
      if (newReset) phase.notBefore = this.#headerAt + GRACE_MS;
      if (down) this.#replies.forget();
      this.#lines.onReport(lines);
      phase.asked = false;
      phase.deadline = this.#lines.quietAt;
      return this.#lines.askOnce();
    }
    if (phase.kind === "cut") phase.deadline = down ? Infinity : now + SILENCE_MS;
    else if (down || phase.kind === "inherited") {
      const cut = this.#abandon() && now - this.#headerAt < LATE_REPORT_MS;
      if (cut) this.#phase = { kind: "cut", deadline: Infinity };
    }
    this.#lines.onReport(lines);
  }

  onTime(): void {
    const phase = this.#phase, now = this.#out.now();
    this.#lines.poll();
    if (now < phase.deadline) return;
    if (phase.kind === "held" && !phase.asked) {
      // The status arrives behind every report that is waiting to be read, even after a stall.
      phase.asked = true;
      phase.deadline = now + STATUS_TIMEOUT_MS;
      this.#lines.ask();
    } else if (phase.kind === "held") this.#onQuiet(phase);
    else if (phase.kind === "checking") this.#reply(phase.reply, phase.ins);
    else if (phase.kind === "inherited") this.#reply(FAILURE);
    else if (phase.kind === "receiving" && !phase.hinted) {
      this.#hint();
      phase.deadline = now + DATA_TIMEOUT_MS - HINT_AFTER_MS;
    } else {
      // A board that awaits data sends nothing, so not even 6F00 would reach the modem.
      this.#phase = IDLE;
      this.#out.resetModem(
        phase.kind === "cut"
          ? "The modem is silent after a reset cut a command short"
          : "A command's data did not arrive",
      );
    }
  }

  #onHeader(header: Uint8Array): void {
    const lines = this.#lines, now = this.#out.now();
    // A modem sends no header while it waits for an answer.
    if (this.#inCommand()) {
      this.#abandon();
      this.#mayBeLeftOver = true;
      lines.onResetSeen();
    }
    const reportIsDue = lines.resetOwed && !lines.quirks.noReports;
    // Unclear: the modem may have been reset since this header, or may get leftover bytes for it.
    const unclear = this.#mayBeLeftOver || reportIsDue || lines.mayPredateReset;
    const deadline = lines.settlesAt(this.#sentAt);
    this.#headerAt = now;
    this.#sentAt = -Infinity;
    this.#mayBeLeftOver = false;
    this.#sameCard = this.#cardIn;
    if (!unclear && deadline <= this.#out.now()) return this.#begin(header);
    const notBefore = unclear ? now + GRACE_MS : now;
    const settled = lines.reportsPromptly && !lines.down && !reportIsDue;
    this.#phase = { kind: "held", deadline, command: header, notBefore, settled, asked: false };
    lines.askOnce();
  }

  #onStatus(status: Lines, speed: number | undefined): void {
    const phase = this.#phase, lines = this.#lines;
    if (isResetOrUnpowered(status) && phase.kind !== "cut") this.#abandon();
    if ((speed ?? DEFAULT_SPEED) > DEFAULT_SPEED) this.#speed = "fast";
    const speedChanged = lines.onStatus(status, speed, awaitsReply(phase));
    if (phase !== this.#phase) return;
    // Some reset that has not been reported yet, or on 0.7 never will be, has changed the speed.
    if (speedChanged && phase.kind !== "held" && phase.kind !== "cut") {
      this.#abandon();
      lines.onResetSeen();
    } else if (lines.upToDate && phase.kind === "checking") this.#reply(phase.reply, phase.ins);
    else if (lines.upToDate && phase.kind === "held" && phase.asked) this.#onQuiet(phase);
  }

  /** The lines are up, and no report is on its way. */
  #onQuiet(phase: Held): void {
    if (this.#out.now() >= phase.notBefore) return this.#begin(phase.command);
    phase.settled = !this.#lines.down && !this.#lines.resetOwed;
    phase.asked = false;
    phase.deadline = phase.notBefore;
  }

  /** `start` is a header, or a whole command whose data came unasked. */
  #begin(start: Uint8Array): void {
    this.#lines.onCommand();
    const ins = start[1], length = start[4];
    const complete = length === 0 || start.length > HEADER_LENGTH ||
      this.#replies.isRetry(start) || cardSendsData(start, this.#rules);
    const held = this.#replies.serve(start);
    if (held) return this.#reply(held, ins);
    if (length > 0 && cannotBeEchoed(ins)) return this.#reply(INSTRUCTION_NOT_SUPPORTED);
    if (complete || !this.#sameCard) return this.#forward(start);
    const deadline = this.#out.now() + HINT_AFTER_MS;
    this.#phase = { kind: "receiving", deadline, command: start, hinted: false };
    this.#guardAgainstNull();
    this.#send(requestData(ins));
  }

  #onData(data: Uint8Array, final: boolean): void {
    const phase = this.#phase;
    // A held header gets its data if a procedure byte was left over from before the reset.
    if (phase.kind !== "receiving" && phase.kind !== "held") {
      return this.#out.log.notice(`Dropping ${data.length} bytes that belong to no command`);
    }
    const command = new Uint8Array(phase.command.length + data.length);
    command.set(phase.command);
    command.set(data, phase.command.length);
    phase.command = command;
    const sent = command.length - HEADER_LENGTH;
    if (!final && sent < command[4]) return;
    this.#sentAt = -Infinity;
    // Old firmware starts its own NULL bytes only once it has something to send. Without this one,
    // the modem would time out, or find the overdue NULL between SW1 and SW2.
    if (this.#lines.quirks.noNullAfterData) this.#out.toBoard(sendNull());
    if (sent !== command[4]) {
      this.#out.log.error(`The modem announced ${command[4]} bytes of data, and sent ${sent}`);
      this.#reply(FAILURE);
    } else if (phase.kind === "receiving") this.#forward(command);
  }

  #forward(command: Uint8Array): void {
    if (!this.#sameCard) {
      this.#out.log.debug("Answering 6f00: the card is not there, or has changed");
      return this.#reply(FAILURE);
    }
    const phase: Phase = this.#phase = { kind: "forwarded", deadline: Infinity };
    // False while toCard() runs. An answer that comes at once leaves no time for a new reset.
    let waited = false;
    this.#out.toCard(command, (outcome) => {
      if (this.#phase !== phase) return;
      // 6F00 goes at once: the card's removal follows, and resets the modem before a status is back.
      if (typeof outcome === "string") return this.#reply(FAILURE);
      const reply = this.#replies.shape(command, outcome), ins = command[1];
      if (reply === FAILURE) {
        this.#out.log.error(`Answering 6f00: T=0 cannot carry this ${outcome.length}-byte answer`);
      }
      if (!waited || this.#lines.reportsPromptly) return this.#reply(reply, ins);
      this.#phase = { kind: "checking", deadline: this.#out.now() + STATUS_TIMEOUT_MS, reply, ins };
      this.#lines.ask();
    });
    waited = true;
  }

  #reply({ data, sw }: Reply, ins = 0): void {
    this.#phase = IDLE;
    this.#guardAgainstNull();
    if (data) this.#send(sendData(ins, data));
    this.#send(sendStatusWord(sw));
  }

  /**
   * If the firmware's timer runs out as it sends our first byte, its NULL lands behind that byte.
   * A NULL of our own restarts the timer, and makes the same accident harmless.
   */
  #guardAgainstNull(): void {
    if (this.#out.now() - this.#headerAt >= FIRST_NULL_MS[this.#speed]) this.#send(sendNull());
  }

  #send(message: Uint8Array): void {
    this.#sentAt = this.#out.now();
    this.#out.toBoard(message);
  }

  /** Whether the modem still lacks its answer. Takes back any part of it that has not left. */
  #inCommand(): boolean {
    return this.#out.withdraw() || awaitsReply(this.#phase);
  }

  /** The modem has been reset. Tells whether that ended a command. */
  #abandon(): boolean {
    const inCommand = this.#inCommand();
    const { quirks, unnoticedMs } = this.#lines;
    // A reset empties the board's queue, except on 0.7.
    this.#mayBeLeftOver ||= this.#out.now() - this.#sentAt < unnoticedMs ||
      (inCommand && quirks.keepsQueueOverReset);
    this.#hint();
    this.#phase = IDLE;
    this.#replies.forget();
    return inCommand;
  }

  #hint(): void {
    const phase = this.#phase;
    if (phase.kind !== "receiving" || phase.hinted) return;
    phase.hinted = true;
    const hint = phase.command.length === HEADER_LENGTH && directionHint(phase.command);
    if (hint) this.#out.log.notice(hint);
  }
}
