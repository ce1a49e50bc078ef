// What is known about the modem's power and reset lines, and how far that may lag behind.
//
// A board tells of its lines in two ways:
// - A *report* comes on the interrupt endpoint, one for each change of a line. The host fetches one
//   every 16 ms on 0.8, so reports can trail the modem's data by 64 ms. From 0.9 it fetches one every
//   millisecond, which is faster than a modem can send a header. 0.7 sends none.
// - A *status* comes on the bulk endpoint when we ask. It is in order with the data, but shows only
//   that instant, so it misses a short reset.

import { isResetOrUnpowered } from "../../client/session_types.ts";
import { HEADER_LENGTH } from "../../iso7816/tpdu.ts";
import type { Lines } from "../../rspro/messages.ts";
import { STATUS_REQUEST } from "./messages.ts";
import { type Quirks, quirksOfBoard } from "./quirks.ts";

/** How long a reset can go unnoticed, with a margin. Without reports, that is until a PPS. */
const UNNOTICED_MS = { noReports: 60, slowReports: 20, promptReports: 3 } as const;
/** After this long without a report, the board has none queued. */
const QUIET_MS = 40;
/** A report can overtake a header only if the reset came this soon after the header. */
const OVERTAKE_MS = 3;
/** One byte at the default speed and the fastest clock, 5 MHz. */
const FASTEST_BYTE_MS = 0.89;
/** One byte at the default speed and the slowest clock, 1 MHz. */
export const SLOWEST_BYTE_MS = 4.5;
/** How often firmware without reports is asked for its lines. */
const POLL_MS = 20;
/** A status that has not come by now was lost. */
export const STATUS_TIMEOUT_MS = 250;

const RUNNING: Lines = { resetActive: false, vccPresent: true, clkActive: true };

/** What LineWatch needs from its surroundings. */
export interface LineOutputs {
  now(): number;
  /** Copies one USB transfer, and submits it at once. */
  toBoard: (transfer: Uint8Array) => void;
  setLines(lines: Lines): void;
}

/** Passes the lines on to the card, and judges whether a reset may still be unreported. */
export class LineWatch {
  quirks: Quirks = quirksOfBoard("0.7");
  /** Whether the card is in reset or without power; undefined until the board has told us. */
  down: boolean | undefined;
  /** The modem's data proves that there was a reset, and the card has not been told of it yet. */
  resetOwed = false;
  /** How many statuses have been asked for, and how many of those have come or were lost. */
  asked = 0;
  answered = 0;
  readonly #out: LineOutputs;
  /** The length of the ATR; 0 while no card is inserted. */
  #atrLength = 0;
  /** Whether the card has had a command since its last reset. */
  #cardUsed = false;
  #reportedAt = -Infinity;
  /** No pause has been seen since that report. The clock cannot tell: the process may have stalled. */
  #mayHaveBacklog = false;
  #wentDownAt = -Infinity;
  #cardChangedAt = -Infinity;
  #askedAt = -Infinity;
  /** F and D during the latest command. Only a PPS or a reset changes them. */
  #speed: number | undefined;

  constructor(outputs: LineOutputs) {
    this.#out = outputs;
  }

  /** When onTime() is due. */
  get deadline(): number {
    return Math.min(this.#statusDeadline, this.#mayHaveBacklog ? this.quietAt : Infinity);
  }

  get #statusDeadline(): number {
    if (!this.upToDate) return this.#askedAt + STATUS_TIMEOUT_MS;
    return this.#isPolled ? this.#askedAt + POLL_MS : Infinity;
  }

  get #isPolled(): boolean {
    return this.quirks.noReports && this.#atrLength > 0;
  }

  /** Whether every status that we asked for has come. */
  get upToDate(): boolean {
    return this.answered === this.asked;
  }

  /** How long ago a reset may have begun that we notice only now. */
  get unnoticedMs(): number {
    if (this.quirks.noReports) return UNNOTICED_MS.noReports;
    return this.quirks.slowReports ? UNNOTICED_MS.slowReports : UNNOTICED_MS.promptReports;
  }

  /** Whether a reset is reported sooner than a modem can send a header after it. */
  get reportsPromptly(): boolean {
    return !this.quirks.noReports && !this.quirks.slowReports;
  }

  /** The least time from a reset to the end of the next header. */
  get restartMs(): number {
    return this.atrMs + HEADER_LENGTH * FASTEST_BYTE_MS;
  }

  /** The least time from a reset to the end of its ATR. */
  get atrMs(): number {
    return this.#atrLength * FASTEST_BYTE_MS;
  }

  setCard(atrLength: number): void {
    this.#atrLength = atrLength;
    this.#cardChangedAt = this.#out.now();
    this.#cardUsed = this.resetOwed = false;
  }

  /** Gives up statuses that are overdue, and polls. `now` is a time up to which all has been read. */
  onTime(now: number): void {
    if (now >= this.quietAt) this.#mayHaveBacklog = false;
    if (now < this.#statusDeadline) return;
    this.answered = this.asked;
    if (this.#isPolled) this.ask();
  }

  /** Asks for a status. */
  ask(): void {
    this.countRequest();
    this.#out.toBoard(STATUS_REQUEST);
  }

  /** Notes that a status has been asked for, and gives its number. */
  countRequest(): number {
    this.#askedAt = this.#out.now();
    return ++this.asked;
  }

  /** Asks unless a status is on its way: a burst of them would overflow the board's queue. */
  askOnce(): void {
    if (this.upToDate) this.ask();
  }

  onReport(lines: Lines): void {
    this.#reportedAt = this.#out.now();
    this.#mayHaveBacklog = this.quirks.slowReports;
    this.#pass(lines);
  }

  /**
   * Takes a status, and tells whether the speed has changed, which shows that there was a reset.
   * Only the speed during a command is remembered. Between commands the modem may be restarting, and
   * the board changes its speed some milliseconds after it has told of a reset or a PPS.
   */
  onStatus(lines: Lines, speed: number | undefined, inCommand: boolean): boolean {
    if (!this.upToDate) this.answered++;
    const changed = this.#speed !== undefined && speed !== this.#speed;
    if (this.quirks.noReports && isResetOrUnpowered(lines) !== this.down) this.#pass(lines);
    if (this.down || isResetOrUnpowered(lines)) this.#speed = undefined;
    else if (inCommand) this.#speed = speed;
    return changed;
  }

  /** The modem's data proves a reset. The card must be told only if it was used since its last. */
  onResetSeen(): void {
    this.resetOwed = this.#cardUsed;
    this.#speed = undefined;
  }

  /** A command is about to run. Tells the card of a reset, or its end, that was never reported. */
  onCommand(): void {
    if (this.resetOwed) this.#pass({ ...RUNNING, resetActive: true });
    if (this.down) this.#pass(RUNNING);
    this.#cardUsed = true;
    // Without reports, a change of speed could stem from a reset before this command.
    if (this.quirks.noReports) this.#speed = undefined;
  }

  /**
   * The time by which every reset before a header that arrives now has been reported, unless more
   * reports come. No unreported reset began before `earliestReset`.
   */
  settlesAt(earliestReset: number, now: number): number {
    if (this.quirks.noReports) return now;
    if (this.down) return now + QUIET_MS;
    if (!this.quirks.slowReports) return now;
    // After a short ATR, the header can be here before the first report of the reset. It need not
    // wait for that report if no restart fits into the time since `earliestReset`.
    const { restartMs } = this;
    const blindMs = now - earliestReset < restartMs ? 0 : this.unnoticedMs - restartMs;
    const backlogMs = this.#mayHaveBacklog ? Math.max(1, this.quietAt - now) : 0;
    return now + Math.max(blindMs, backlogMs);
  }

  /** The time by which the report that has just come is known to be the last. */
  get quietAt(): number {
    return this.#reportedAt + QUIET_MS;
  }

  /** Whether a header that arrives now may be from before a reset that we know of, or have caused. */
  get mayPredateReset(): boolean {
    if (this.#out.now() - this.#cardChangedAt < OVERTAKE_MS) return true;
    if (!this.down || this.quirks.noReports) return false;
    return this.reportsPromptly || this.hasJustGoneDown;
  }

  /** Whether the lines went down so recently that their report may have overtaken a header. */
  get hasJustGoneDown(): boolean {
    return this.down === true && this.#out.now() - this.#wentDownAt < OVERTAKE_MS;
  }

  #pass(lines: Lines): void {
    const down = isResetOrUnpowered(lines);
    if (down) {
      if (!this.down) this.#wentDownAt = this.#out.now();
      this.#cardUsed = this.resetOwed = false;
      this.#speed = undefined;
    }
    this.down = down;
    this.#out.setLines(lines);
  }
}
