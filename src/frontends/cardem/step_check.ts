// Whether the board is in step: whether the bytes that we send reach the command they are meant for.
//
// The firmware queues what we send, and a reset empties that queue when it begins. Bytes that arrive
// later are kept and go to the next command, whose own answer then goes to the one after it. No
// message shows the queue or empties it. But the firmware handles one USB transfer without looking at
// the lines, so each transfer ends with a status request, the *probe*, which tells how things stood
// when the bytes were queued.
//
//   The probe                                                        Verdict
//   shows the lines down, or a speed that has fallen back            crossed
//   comes behind a header, a PPS or the report of a reset            crossed
//   shows the speed of a PPS                                         in step
//   shows the default speed, and no reset is reported in time        in step
//   shows the default speed, and a reset is reported right after it  suspect
//
// A suspect board is in step again if the next command's data arrives when we ask for it. A command
// without data cannot show that, so the board then counts as crossed. A crossed board gets no more
// answers, and its modem is restarted. Both verdicts end with a reset that is known to have begun
// after our last bytes. "Unproven" is a doubt that was logged, and does not stop the answers.
//
// A request for data that crosses a reset is milder, as a modem cannot take it for an answer. It
// leaves the board waiting for data after the next header, so a header after that one proves the board
// to be in step. The modem is restarted only if that proof does not come.
//
// Firmware that keeps its queue over a reset differs. There, a reset at any time before the last byte
// has left is suspect, and only a header that we leave unanswered empties the queue.

import { isResetOrUnpowered } from "../../client/session_types.ts";
import type { Lines } from "../../rspro/messages.ts";
import { type LineWatch, SLOWEST_BYTE_MS } from "./lines.ts";
import { type RestartOutputs, Restarts } from "./restarts.ts";

/** How long the header that disproves a stray request may take, from our last answer. */
const PROOF_MS = 1500;

const CROSSED =
  "An answer may have crossed a reset, and the board then gives it to the next command";

export type Verdict = "inStep" | "unproven" | "suspect" | "strayRequest" | "crossed";

/** What StepCheck needs from its surroundings. */
export interface StepOutputs extends RestartOutputs {
  /** Logs an error, and counts it in the slot's status. */
  countError(text: string): void;
}

/** Our latest transfer of bytes for the modem, until no reset can have come before it unnoticed. */
interface Transfer {
  /** The number of its probe among the statuses that were asked for. */
  probe: number;
  /** When it is known to be clear of resets. It is set when the probe comes. */
  clearAt?: number;
  /** The number of the status that was asked for at `clearAt`, on firmware without reports. */
  lastPoll?: number;
  /** What came ahead of the probe. */
  ahead?: "report" | "modem";
}

/** Judges from the board's messages whether it is in step, and restarts the modem if it is not. */
export class StepCheck {
  verdict: Verdict = "inStep";
  /** A header has waited unanswered for long enough to take all that was queued. */
  isDrained = false;
  readonly restarts: Restarts;
  readonly #out: StepOutputs;
  readonly #lines: LineWatch;
  #transfer: Transfer | undefined;
  #length = 0;
  /** The instruction whose data our latest bytes ask for, unless they end a command. */
  #request: number | undefined;
  /** The same for the request that may be stray. */
  #strayRequest: number | undefined;
  /** When the header that disproves it is overdue. */
  #proofBy = Infinity;
  /** The present doubt has been logged and counted. */
  #isLogged = false;
  /** A reset that our latest bytes crossed began no earlier than this. */
  #earliestReset = -Infinity;
  #sentAt = -Infinity;
  /** The lines in the latest status since the probe, and in the latest report. */
  #status: Lines | undefined;
  #report: Lines | undefined;
  /** A PPS has changed the speed, and no reset is known to have followed. */
  #isFast = false;
  /** A header has come that may have been given stray bytes. */
  #mayHaveMisled = false;
  #restartIsDue = false;

  constructor(outputs: StepOutputs, lines: LineWatch) {
    this.#out = outputs;
    this.#lines = lines;
    this.restarts = new Restarts(outputs);
  }

  /** When onTime() is due. */
  get deadline(): number {
    const { clearAt = Infinity, lastPoll } = this.#transfer ?? {};
    return Math.min(this.#proofBy, lastPoll === undefined ? clearAt : Infinity);
  }

  /** Whether a reset would leave nothing to be decided. */
  get isSettled(): boolean {
    return !this.#transfer && this.#isTrusted;
  }

  /** Whether a reset now might leave some of our bytes in the board for good. */
  get isTransmitting(): boolean {
    return this.#keepsQueue && this.#transfer !== undefined && this.#isTrusted;
  }

  get #isTrusted(): boolean {
    return this.verdict === "inStep" || this.verdict === "unproven";
  }

  /** The earliest start of a reset that the modem may have gone through without our knowing. */
  get earliestReset(): number {
    return this.#transfer ? this.#earliestReset : this.#sentAt;
  }

  /** The longest that our latest bytes take to reach the modem. */
  get transmitMs(): number {
    return this.#length * SLOWEST_BYTE_MS;
  }

  /** `length` bytes for the modem have left, with the status request number `probe` behind them. */
  onSent(probe: number, length: number, request: number | undefined, now: number): void {
    this.#transfer = { probe };
    this.#length = length;
    this.#request = request;
    // The modem has been heard from since the transfer before.
    this.#earliestReset = Math.max(this.#sentAt, now - this.#lines.unnoticedMs);
    this.#sentAt = now;
    if (this.verdict === "strayRequest") this.#proofBy = now + this.transmitMs + PROOF_MS;
    this.#status = undefined;
  }

  /** A status has come, and LineWatch has counted it. */
  onStatus(lines: Lines, isFast: boolean): void {
    const transfer = this.#transfer, last = this.#status, down = isResetOrUnpowered(lines);
    if (transfer && this.#lines.answered < transfer.probe) return;
    this.#status = lines;
    if (transfer && awaitsProbe(transfer)) this.#judge(transfer, down, isFast);
    else if (last && beginsReset(last, lines) && !this.#keepsQueue) this.#onQueueEmptied();
    else if (transfer && this.#keepsQueue) {
      if (down || (this.#isFast && !isFast)) this.#suspect();
      if (this.#hasLastPoll(transfer)) this.#transfer = undefined;
    }
    if (down) this.#isFast = false;
    if (down && this.isDrained) this.#setInStep();
  }

  onReport(lines: Lines): void {
    const transfer = this.#transfer, last = this.#report, down = isResetOrUnpowered(lines);
    this.#report = lines;
    if (down) this.#isFast = false;
    if (!transfer) {
      if (last && beginsReset(last, lines)) this.#onQueueEmptied();
    } else if (awaitsProbe(transfer)) {
      if (down) transfer.ahead ??= "report";
    } else {
      transfer.clearAt = this.#out.now() + this.#lines.unnoticedMs;
      // A reset whose ATR had ended by the time of the probe would have been reported ahead of it.
      if (down && !this.#lines.quirks.dropsAnswersInReset) this.#suspect();
    }
    // Reports lag, so only a status can show that a reset began after our bytes.
    if (!this.#isTrusted) this.#lines.askOnce();
  }

  onPps(isFast: boolean): void {
    this.#onModem();
    if (this.#transfer) this.#suspect();
    if (this.isDrained) this.#setInStep();
    this.#isFast = isFast;
  }

  /** `cutsCommand` tells that the command before this header never got its answer. */
  onHeader(cutsCommand: boolean): void {
    const wasMisled = this.#mayHaveMisled;
    this.#onModem();
    if (this.isDrained) return this.#setInStep();
    if (cutsCommand && this.verdict === "unproven") return this.#cross();
    if (cutsCommand && this.#keepsQueue && this.verdict === "inStep") {
      this.#out.countError("A header came during a command; the modem may have got an old answer");
      this.#suspect();
    } else if (cutsCommand && this.#transfer) this.#suspect();
    this.#mayHaveMisled ||= this.#transfer !== undefined || !this.#isTrusted;
    if (this.verdict === "strayRequest" && wasMisled) return this.#onQueueEmptied();
    if (this.verdict !== "suspect") return;
    if (wasMisled) return this.#cross();
    // If no restart fits in, the modem sent this header before the reset, so it had its answer.
    const isTooSoon = this.#out.now() - this.#earliestReset < this.#lines.restartMs;
    if (isTooSoon && !this.#keepsQueue) this.#setInStep();
  }

  /**
   * A header is about to be served, and every reset before it has been reported. Afterwards the
   * verdict tells whether it may be.
   */
  onCommand(ins: number, needsData: boolean): void {
    if (this.verdict === "suspect" && !needsData) this.#onNoProof();
    // A board that already waits for data would pass off the modem's next header as that data.
    if (this.verdict === "strayRequest" && needsData && ins !== this.#strayRequest) this.#cross();
    if (!this.#isTrusted) return;
    this.#transfer = undefined;
    this.#mayHaveMisled = false;
  }

  /** The modem has sent data: as we asked, for a header that is held, or for no command at all. */
  onData(kind: "asked" | "unasked" | "late", ins?: number): void {
    if (kind === "asked") {
      this.#transfer = undefined;
      if (this.verdict !== "inStep") this.#setInStep();
    } else if (kind === "unasked") {
      const request = this.verdict === "strayRequest" ? this.#strayRequest : this.#request;
      if (ins === request) this.#setInStep();
      else this.#cross();
    } else if (this.verdict === "strayRequest") {
      // Data ahead of the next header belongs to the request's own command.
      if (this.#mayHaveMisled) this.#cross();
      else this.#setInStep();
    }
  }

  /**
   * The header that is about to be served may be from before a reset. One with data will show that;
   * so will the probe's speed, if the header followed a PPS.
   */
  onUnclearHeader(hasData: boolean, followsPps: boolean): void {
    if (this.verdict === "inStep") this.verdict = "unproven";
    this.#isFast ||= followsPps;
    if (hasData || this.verdict !== "unproven") return;
    this.#out.countError(
      "Cannot tell whether the modem was reset before or after its command. " +
        "If after, its commands get the wrong answers until its next reset",
    );
  }

  /** The modem did not send the data that we asked for. */
  onNoData(): void {
    this.#cross();
  }

  /** `now` is a time up to which the board's messages have been read. */
  onTime(now: number): void {
    if (now >= this.#proofBy) this.#cross();
    const transfer = this.#transfer;
    if (!transfer) return;
    if (transfer.clearAt === undefined) {
      // The probe was lost. The reports still show a reset.
      if (this.#lines.answered >= transfer.probe) this.#judge(transfer, false, undefined);
    } else if (now < transfer.clearAt) return;
    else if (!this.#keepsQueue || this.#hasLastPoll(transfer)) {
      this.#transfer = undefined;
    } else if (transfer.lastPoll === undefined) {
      this.#lines.ask();
      transfer.lastPoll = this.#lines.asked;
    }
  }

  /** Restarts the modem if that is due and can help. Call it last: it changes the card. */
  mend(): void {
    // A restart empties the queue by taking the power away, so there must be some.
    const canHelp = this.#keepsQueue ? this.isDrained : this.#status?.vccPresent;
    if (!this.#restartIsDue || !canHelp) return;
    this.#restartIsDue = false;
    this.restarts.request();
  }

  /** The board is gone. */
  close(): void {
    this.#setInStep();
  }

  get #keepsQueue(): boolean {
    return this.#lines.quirks.keepsQueueOverReset;
  }

  /** Whether the transfer's last poll has been asked for and answered. */
  #hasLastPoll({ lastPoll }: Transfer): boolean {
    return lastPoll !== undefined && this.#lines.answered >= lastPoll;
  }

  /** Applies the table at the top. `isFast` is undefined for a probe that was lost. */
  #judge(transfer: Transfer, down: boolean, isFast: boolean | undefined): void {
    const hasFallenBack = this.#isFast && isFast === false;
    this.#isFast = isFast ?? this.#isFast;
    transfer.clearAt = this.#out.now() + this.#lines.unnoticedMs;
    if (this.#keepsQueue) {
      transfer.clearAt = this.#out.now() + this.transmitMs;
      if (down || hasFallenBack) this.#suspect();
    } else if (transfer.ahead === "modem") return;
    else if (this.#wouldBeDropped(down) || (isFast && !down)) this.#transfer = undefined;
    else if (hasFallenBack && !down && this.verdict === "unproven") this.#suspect();
    else if (down || hasFallenBack || transfer.ahead) this.#onCrossing();
  }

  /** Whether the firmware has dropped our bytes, if they crossed a reset: its ATR was not yet out. */
  #wouldBeDropped(down: boolean): boolean {
    return this.#lines.quirks.dropsAnswersInReset &&
      (down || this.#out.now() - this.#earliestReset < this.#lines.atrMs);
  }

  /** The command after a suspect answer has no data to show that the board is in step. */
  #onNoProof(): void {
    if (this.restarts.isAllowed) return this.#cross();
    // A modem that always resets right after an answer would otherwise never get any further.
    this.verdict = "unproven";
    this.#out.countError(CROSSED);
    this.restarts.request();
  }

  /** The modem has sent a header or a PPS. */
  #onModem(): void {
    if (this.#transfer && awaitsProbe(this.#transfer)) {
      this.#transfer.ahead = "modem";
      this.#onCrossing();
    } else if (this.#restartIsDue) this.#lines.askOnce();
  }

  #suspect(): void {
    if (this.verdict === "crossed" || this.#takeForStrayRequest()) return;
    if (this.verdict === "strayRequest") this.#cross();
    else this.verdict = "suspect";
  }

  /** The probe shows that our latest bytes came after a reset. */
  #onCrossing(): void {
    if (this.#takeForStrayRequest()) this.#log();
    else this.#cross();
  }

  /** Gives the verdict "strayRequest" if a request for data is all that can be queued. */
  #takeForStrayRequest(): boolean {
    if (this.#request === undefined || this.#keepsQueue) return false;
    if (this.verdict === "strayRequest") return !this.#mayHaveMisled;
    if (this.verdict !== "inStep") return false;
    this.verdict = "strayRequest";
    this.#strayRequest = this.#request;
    return true;
  }

  #cross(): void {
    if (this.verdict === "crossed") return;
    this.verdict = "crossed";
    this.#restartIsDue = true;
    this.#proofBy = Infinity;
    this.#log();
  }

  #log(): void {
    if (!this.#isLogged) this.#out.countError(CROSSED);
    this.#isLogged = true;
  }

  /** A reset has begun after our last bytes were queued. */
  #onQueueEmptied(): void {
    if (this.#mayHaveMisled && this.verdict === "inStep") return;
    if (this.#mayHaveMisled && !this.#isTrusted) this.#log();
    this.#setInStep();
  }

  #setInStep(): void {
    this.verdict = "inStep";
    this.#transfer = undefined;
    this.#mayHaveMisled =
      this.isDrained =
      this.#restartIsDue =
      this.#isLogged =
        false;
    this.#proofBy = Infinity;
    this.restarts.onInStep();
  }
}

function awaitsProbe({ clearAt }: Transfer): boolean {
  return clearAt === undefined;
}

/** Whether the firmware empties its queue between these two states of the lines. */
function beginsReset(before: Lines, after: Lines): boolean {
  return (after.resetActive && !before.resetActive) || (!!before.vccPresent && !after.vccPresent);
}
