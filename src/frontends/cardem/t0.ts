// The card's side of T=0, without I/O or timers. All phases and their transitions are in this file.
//
//   Phase      The modem                          Ends with                        Next
//   idle       is between commands                a header                         held, or as below
//   held       sent a header close to a reset     quiet lines, and a status        as below
//   receiving  was asked for its data             the data                         forwarded
//   forwarded  waits for the card                 the card's answer                checking, or idle
//   checking   waits, and reports come late       a status that shows no reset     idle
//   cut        was reset just after its header    any sign of life, or a restart   idle
//   refused    is on a board that is out of step  a reset, or its own time limit   idle
//   inherited  sent a header before we were here  a reset, or 6F00 after a second  idle
//
// The firmware keeps a reply that nobody waits for and gives it to the next command. So a reset ends
// every phase without a reply, and a header runs only once every reset before it is accounted for
// (lines.ts). From then on, any reset that we learn of came after the header.
//
// Only while a header is held can the order be unclear. The modem then decides: if it was reset after
// that header, it sends a PPS or another header; if it stays silent, it is waiting for the answer.
//
// A reset can still come just ahead of a reply that is on its way. step_check.ts detects that, and
// headers are then refused until a reset has emptied the board's queue.

import { isResetOrUnpowered, type Outcome } from "../../client/session_types.ts";
import { cannotBeEchoed, HEADER_LENGTH } from "../../iso7816/tpdu.ts";
import type { Log } from "../../log/log.ts";
import type { Lines } from "../../rspro/messages.ts";
import type { Directions } from "./directions.ts";
import { type LineOutputs, LineWatch, SLOWEST_BYTE_MS, STATUS_TIMEOUT_MS } from "./lines.ts";
import { type BoardMessage, requestedSpeed } from "./messages.ts";
import { Outbox } from "./outbox.ts";
import type { Quirks } from "./quirks.ts";
import { StepCheck, type StepOutputs } from "./step_check.ts";
import { FAILURE, type Reply, T0Replies } from "./t0_replies.ts";

/**
 * Delay for a header that may predate a reset. It leaves a modem time for the reset, an ATR and its
 * next header, and still answers within 0.35 s on a host that stalls.
 */
const GRACE_MS = 180;
/** Delay for the header after a suspect answer, when the modem may not be restarted any more. */
const LONG_GRACE_MS = 2000;
/** A modem that has sent no data by now is probably waiting for the card's. */
const HINT_AFTER_MS = 1500;
/** By now no data will come. */
const DATA_TIMEOUT_MS = 10_000;
/** A modem that resets its card after this much silence may have reached its own time limit. */
const MODEM_TIMEOUT_MS = 700;
/** Even after USB errors, no report is this far behind the data. */
const LATE_REPORT_MS = 1000;
/** A modem that has reset its card and said nothing for this long is waiting for an answer. */
const SILENCE_MS = 10_000;
/** How long a modem whose header we found on the board has to show that it was reset since. */
const INHERITED_MS = 1000;
/** How long a refused header waits for the modem's restart, which would end it. */
const REFUSED_MS = 500;
/** The firmware's first NULL byte comes no sooner than this, at the default speed and after a PPS. */
const FIRST_NULL_MS = { default: 300, fast: 5 } as const;

/** The firmware holds this many reports, and drops the oldest but one for the next. */
const QUEUED_REPORTS = 4;

const INSTRUCTION_NOT_SUPPORTED: Reply = { sw: 0x6d00 };
/** F = 372 and D = 1, as TA1 has them. */
const DEFAULT_SPEED = 0x11;

const isAboveDefault = (speed = DEFAULT_SPEED): boolean => speed > DEFAULT_SPEED;

interface Held {
  kind: "held";
  deadline: number;
  /** The header, and any data that came unasked. */
  command: Uint8Array;
  /** The command does not run sooner, so that a modem that was reset can still replace it. */
  notBefore: number;
  /** Every reset before the header has been reported. */
  settled: boolean;
  /** The status that ends the wait has been asked for. */
  asked: boolean;
  /** A reset may have come after the header. */
  unclear: boolean;
  /** How many reports have come since the header. */
  reports: number;
  followsPps: boolean;
  /** The latest status since the header showed the speed of a PPS, so no reset has followed. */
  isFast: boolean;
}

interface Receiving {
  kind: "receiving";
  deadline: number;
  /** The header, and the data so far. */
  command: Uint8Array;
  /** What the deadline is for. "proof" is data that must show a suspect board to be in step. */
  awaits: "proof" | "hint" | "timeout" | "status";
}

type Phase =
  | { kind: "idle" | "forwarded" | "cut" | "refused" | "inherited"; deadline: number }
  | Held
  | Receiving
  | { kind: "checking"; deadline: number; reply: Reply; ins: number };

const IDLE: Phase = { kind: "idle", deadline: Infinity };

/** Whether a command is under way that we have yet to answer. */
function awaitsReply({ kind }: Phase): boolean {
  return kind === "held" || kind === "receiving" || kind === "forwarded" || kind === "checking";
}

/** What the T=0 logic needs from its surroundings. */
export interface T0Outputs extends LineOutputs, StepOutputs {
  /** Bytes for the modem are waiting. Read what the board has sent, and then call `flush`. */
  flushSoon(): void;
  /** `done` is called once, perhaps before this returns. */
  toCard(command: Uint8Array, done: (outcome: Outcome) => void): void;
  log: Log;
}

export class T0 {
  readonly #out: T0Outputs;
  readonly #directions: Directions;
  readonly #replies = new T0Replies();
  readonly #outbox = new Outbox();
  readonly #lines: LineWatch;
  readonly #step: StepCheck;
  #phase = IDLE;
  #headerAt = -Infinity;
  /** When we last had bytes for the modem. */
  #repliedAt = -Infinity;
  /** "fast" once this modem has been seen to change its speed. */
  #speed: keyof typeof FIRST_NULL_MS = "default";
  /** The last that the modem sent was a PPS to another speed. */
  #followsPps = false;
  #cardIn = false;
  /** Whether the card in the slot is the one that the present command was meant for. */
  #sameCard = false;

  constructor(outputs: T0Outputs, directions: Directions) {
    this.#out = outputs;
    this.#directions = directions;
    this.#lines = new LineWatch(outputs);
    this.#step = new StepCheck(outputs, this.#lines);
  }

  /** When onTime() is due. */
  get deadline(): number {
    return Math.min(this.#phase.deadline, this.#lines.deadline, this.#step.deadline);
  }

  /** Whether a reset of the modem must wait, as it would leave part of a reply in the board. */
  get isTransmitting(): boolean {
    return this.#step.isTransmitting;
  }

  setQuirks(quirks: Quirks): void {
    this.#lines.quirks = quirks;
  }

  /** A card with this ATR is about to be inserted, or the card removed. Both reset the modem. */
  setCard(atr: Uint8Array | undefined): void {
    const phase = this.#phase;
    if (phase.kind === "checking") this.#reply(phase.reply, phase.ins);
    const cutsPower = !atr && this.#lines.quirks.localSimCutsPower;
    if (phase.kind === "cut" || cutsPower) this.#phase = IDLE;
    this.#cardIn = atr !== undefined;
    this.#sameCard = false;
    this.#lines.setCard(atr?.length ?? 0);
    this.#replies.forget();
  }

  /** The board has been told to reset the modem. A status may show that this empties its queue. */
  onResetSent(): void {
    if (!this.#step.isSettled) this.#lines.ask();
  }

  /** Sends the bytes that wait for the modem. */
  flush(): void {
    const { length, request } = this.#outbox;
    const isProbed = this.#outbox.flush(this.#out.toBoard);
    if (isProbed) {
      this.#step.onSent(this.#lines.countRequest(), length, request, this.#repliedAt);
    }
  }

  /** The board is gone; no outcome that is still due will be passed on. */
  close(): void {
    this.#phase = IDLE;
    this.#lines.setCard(0);
    this.#step.close();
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
    else if (message.kind === "pts") this.#onPps(message.request);
    this.#mendIfCrossed();
  }

  /** A report from the interrupt endpoint. */
  onReport(lines: Lines): void {
    const phase = this.#phase, now = this.#out.now();
    const down = isResetOrUnpowered(lines), newReset = down && !this.#lines.down;
    this.#step.onReport(lines);
    if (phase.kind === "held" && !phase.settled) {
      if (newReset) phase.notBefore = Math.max(phase.notBefore, this.#headerAt + GRACE_MS);
      // A full queue may have lost the reports that would show a new reset.
      phase.unclear ||= newReset || ++phase.reports >= QUEUED_REPORTS;
      if (down) this.#replies.forget();
      this.#lines.onReport(lines);
      phase.asked = false;
      phase.deadline = this.#lines.quietAt;
      return this.#lines.askOnce();
    }
    if (phase.kind === "cut") phase.deadline = down ? Infinity : now + SILENCE_MS;
    else if (phase.kind === "refused") {
      // The queue is empty now, but the header may be from before that reset or after it.
      if (this.#step.verdict !== "crossed") phase.deadline = now + SILENCE_MS;
    } else if (down || phase.kind === "inherited") {
      const cut = this.#abandon() && now - this.#headerAt < LATE_REPORT_MS;
      if (cut) this.#phase = { kind: "cut", deadline: Infinity };
    }
    this.#lines.onReport(lines);
  }

  /** `now` is a time up to which the board's messages have been read. */
  onTime(now: number): void {
    this.#lines.onTime(now);
    this.#step.onTime(now);
    if (now >= this.#phase.deadline) this.#onDeadline(this.#phase, now);
    this.#mendIfCrossed();
  }

  #onDeadline(phase: Phase, now: number): void {
    switch (phase.kind) {
      case "held":
        if (phase.asked) return this.#onQuiet(phase);
        // The status arrives behind every report that is waiting to be read, even after a stall.
        phase.asked = true;
        phase.deadline = now + STATUS_TIMEOUT_MS;
        return this.#lines.ask();
      case "receiving":
        return this.#onNoData(phase, now);
      case "checking":
        return this.#reply(phase.reply, phase.ins);
      case "inherited":
        return this.#reply(FAILURE);
      case "cut":
        return this.#restartStuckModem("The modem is silent after a reset cut a command short");
      case "refused":
        if (this.#lines.quirks.keepsQueueOverReset && !this.#step.isDrained) {
          // The modem may have had its answer from the queue. Only a long silence shows otherwise.
          this.#step.isDrained = true;
          phase.deadline = now + SILENCE_MS;
          return;
        }
        this.#phase = IDLE;
        // The board stops its NULL bytes, so the modem times out and resets its card.
        this.#outbox.endWithoutAnswer();
        return this.#post();
    }
  }

  #onPps(request: Uint8Array): void {
    this.#speed = "fast";
    this.#followsPps = isAboveDefault(requestedSpeed(request));
    // A PPS comes only right after a reset.
    this.#abandon();
    this.#lines.onResetSeen();
    this.#step.onPps(this.#followsPps);
  }

  #onHeader(header: Uint8Array): void {
    const lines = this.#lines, step = this.#step, now = this.#out.now();
    // A modem sends no header while it waits for an answer.
    const cutsCommand = this.#inCommand(), followsPps = this.#followsPps;
    if (cutsCommand) {
      this.#abandon();
      lines.onResetSeen();
    }
    step.onHeader(cutsCommand);
    this.#headerAt = now;
    this.#followsPps = false;
    this.#sameCard = this.#cardIn;
    if (step.verdict === "crossed") return this.#refuse();
    if (lines.reportsPromptly && lines.hasJustGoneDown) {
      // The report has overtaken the header: no modem restarts this fast.
      this.#phase = { kind: "cut", deadline: Infinity };
      return lines.askOnce();
    }
    const reportIsDue = lines.resetOwed && !lines.quirks.noReports;
    const graceMs = Math.max(reportIsDue || lines.mayPredateReset ? GRACE_MS : 0, this.#strayMs);
    const deadline = lines.settlesAt(step.earliestReset, now);
    if (graceMs === 0 && deadline <= now) return this.#begin(header);
    this.#phase = {
      kind: "held",
      deadline,
      command: header,
      notBefore: now + graceMs,
      settled: lines.reportsPromptly && !lines.down && !reportIsDue,
      asked: false,
      unclear: reportIsDue || (lines.mayPredateReset && lines.down === true),
      reports: 0,
      followsPps,
      isFast: false,
    };
    lines.askOnce();
  }

  /** How long a header waits for the modem to react to stray bytes, if it may have been given any. */
  get #strayMs(): number {
    const step = this.#step;
    if (step.verdict === "strayRequest") return GRACE_MS;
    if (step.verdict !== "suspect") return 0;
    if (!step.restarts.isAllowed) return LONG_GRACE_MS;
    return this.#lines.quirks.keepsQueueOverReset ? GRACE_MS + step.transmitMs : 0;
  }

  #onStatus(status: Lines, speed: number | undefined): void {
    const phase = this.#phase, lines = this.#lines, down = isResetOrUnpowered(status);
    const isFast = isAboveDefault(speed);
    if (down) this.#followsPps = false;
    if (down && phase.kind !== "cut") this.#abandon();
    if (isFast) this.#speed = "fast";
    const speedChanged = lines.onStatus(status, speed, awaitsReply(phase));
    this.#step.onStatus(status, isFast);
    if (phase !== this.#phase || phase.kind === "cut" || phase.kind === "refused") return;
    // A reset that has not been reported yet, or never will be, has changed the speed.
    if (phase.kind === "held" ? phase.isFast && !isFast : speedChanged) {
      this.#abandon();
      return lines.onResetSeen();
    }
    if (phase.kind === "held") phase.isFast = isFast;
    if (!lines.upToDate) return;
    if (phase.kind === "checking") this.#reply(phase.reply, phase.ins);
    else if (phase.kind === "held" && phase.asked) this.#onQuiet(phase);
    else if (phase.kind === "receiving" && phase.awaits === "status") {
      if (this.#isSilentOnSoundBoard(phase)) this.#directions.onSilence(phase.command, "timeout");
      this.#onNoData(phase, this.#out.now());
    }
  }

  /** The lines are up, and no report is on its way. */
  #onQuiet(phase: Held): void {
    if (this.#out.now() < phase.notBefore) {
      phase.settled = !this.#lines.down && !this.#lines.resetOwed;
      phase.asked = false;
      phase.deadline = phase.notBefore;
      return;
    }
    if (phase.unclear && !phase.isFast && phase.command.length === HEADER_LENGTH) {
      this.#step.onUnclearHeader(this.#needsData(phase.command), phase.followsPps);
    }
    this.#begin(phase.command);
  }

  /** Whether the modem must be asked for data before the command can go to the card. */
  #needsData(start: Uint8Array): boolean {
    return start[4] > 0 && start.length === HEADER_LENGTH && this.#sameCard &&
      !cannotBeEchoed(start[1]) && !this.#replies.isRetry(start) &&
      !this.#directions.cardSends(start);
  }

  /** `start` is a header, or a whole command whose data came unasked. */
  #begin(start: Uint8Array): void {
    const step = this.#step, ins = start[1], length = start[4], needsData = this.#needsData(start);
    step.onCommand(ins, needsData);
    if (step.verdict === "crossed") return this.#refuse();
    this.#lines.onCommand();
    const held = this.#replies.serve(start);
    if (held) return this.#reply(held, ins);
    if (length > 0 && cannotBeEchoed(ins)) return this.#reply(INSTRUCTION_NOT_SUPPORTED);
    if (!needsData) return this.#forward(start);
    const awaits = step.verdict === "suspect" ? "proof" : "hint";
    const waitMs = awaits === "proof" ? REFUSED_MS + length * SLOWEST_BYTE_MS : HINT_AFTER_MS;
    this.#phase = { kind: "receiving", deadline: this.#out.now() + waitMs, command: start, awaits };
    this.#guardAgainstNull();
    this.#outbox.requestData(ins);
    this.#post();
  }

  #onData(data: Uint8Array, final: boolean): void {
    const phase = this.#phase;
    // A held header gets its data if a procedure byte was left over from before the reset.
    if (phase.kind !== "receiving" && phase.kind !== "held") {
      this.#step.onData("late");
      return this.#out.log.notice(`Dropping ${data.length} bytes that belong to no command`);
    }
    this.#step.onData(phase.kind === "held" ? "unasked" : "asked", phase.command[1]);
    if (this.#step.verdict === "crossed") return;
    const command = new Uint8Array(phase.command.length + data.length);
    command.set(phase.command);
    command.set(data, phase.command.length);
    phase.command = command;
    const sent = command.length - HEADER_LENGTH;
    if (!final && sent < command[4]) return;
    // Without this NULL the modem would time out, or find the overdue one between SW1 and SW2.
    if (this.#lines.quirks.noNullAfterData) {
      this.#outbox.sendNull();
      this.#out.flushSoon();
    }
    if (sent !== command[4]) {
      this.#out.log.error(`The modem announced ${command[4]} bytes of data, and sent ${sent}`);
      this.#reply(FAILURE);
    } else if (phase.kind === "receiving") this.#forward(command);
  }

  #onNoData(phase: Receiving, now: number): void {
    if (phase.awaits === "proof") return this.#step.onNoData();
    if (phase.awaits === "hint") {
      this.#hint(phase);
      phase.awaits = "timeout";
      phase.deadline = now + DATA_TIMEOUT_MS - HINT_AFTER_MS;
    } else if (phase.awaits === "timeout") {
      // The status shows whether the silence is a reset or a loss of power whose report was lost.
      phase.awaits = "status";
      phase.deadline = now + STATUS_TIMEOUT_MS;
      this.#lines.ask();
    } else {
      // A board that awaits data sends nothing, so not even 6F00 would reach the modem.
      this.#restartStuckModem("A command's data did not arrive");
    }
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
      this.#directions.onOutcome(command, outcome);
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
      // Nothing waits for the modem, but the flush also makes the new deadline known.
      this.#out.flushSoon();
    });
    waited = true;
  }

  #reply({ data, sw }: Reply, ins = 0): void {
    this.#phase = IDLE;
    this.#guardAgainstNull();
    if (data) this.#outbox.sendData(ins, data);
    this.#outbox.sendStatusWord(sw);
    this.#post();
  }

  /**
   * If the firmware's timer runs out as it sends our first byte, its NULL lands behind that byte.
   * A NULL of our own restarts the timer, and makes the same accident harmless.
   */
  #guardAgainstNull(): void {
    if (this.#out.now() - this.#headerAt >= FIRST_NULL_MS[this.#speed]) this.#outbox.sendNull();
  }

  #post(): void {
    this.#repliedAt = this.#out.now();
    this.#out.flushSoon();
  }

  #refuse(): void {
    const drainMs = this.#lines.quirks.keepsQueueOverReset ? this.#step.transmitMs : 0;
    this.#phase = { kind: "refused", deadline: this.#out.now() + REFUSED_MS + drainMs };
  }

  #mendIfCrossed(): void {
    if (this.#step.verdict !== "crossed") return;
    if (awaitsReply(this.#phase)) this.#refuse();
    this.#step.mend();
  }

  #restartStuckModem(reason: string): void {
    this.#phase = IDLE;
    this.#out.restartModem(reason);
  }

  /** Whether the modem still lacks its answer. Takes back any part of it that has not left. */
  #inCommand(): boolean {
    return this.#outbox.withdraw() || awaitsReply(this.#phase);
  }

  /** The modem has been reset. Tells whether that ended a command. */
  #abandon(): boolean {
    const phase = this.#phase, inCommand = this.#inCommand();
    if (phase.kind === "receiving") {
      if (phase.awaits === "hint") this.#hint(phase);
      const hasWaited = this.#out.now() - this.#repliedAt >= MODEM_TIMEOUT_MS;
      if (hasWaited && this.#isSilentOnSoundBoard(phase)) {
        this.#directions.onSilence(phase.command, "reset");
      }
    }
    this.#phase = IDLE;
    this.#replies.forget();
    return inCommand;
  }

  /** Whether the modem is known to have got our request for data, and has sent none. */
  #isSilentOnSoundBoard({ command }: Receiving): boolean {
    return command.length === HEADER_LENGTH && this.#step.verdict === "inStep";
  }

  #hint({ command }: Receiving): void {
    if (command.length === HEADER_LENGTH) this.#directions.hint(command);
  }
}
