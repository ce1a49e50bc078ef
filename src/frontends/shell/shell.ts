import { FAILURE_TEXT, type Outcome } from "../../client/session_types.ts";
import { describeCommand } from "../../iso7816/masking.ts";
import { describeStatus } from "../../iso7816/status_words.ts";
import { HEADER_LENGTH, statusWord } from "../../iso7816/tpdu.ts";
import { logAlways } from "../../log/log.ts";
import { writeStderr } from "../../log/stderr.ts";
import { errorText } from "../../text/error_text.ts";
import { type Format, TEXT_FORMAT } from "./formats.ts";
import { type Line, MAX_LINE_LENGTH } from "./line_reader.ts";
import { Output } from "./output.ts";
import { parseLine, type Request } from "./parse_line.ts";
import { isCutSelect, SelectionGuard } from "./selection_guard.ts";

/** Input is not read while this many requests wait. */
const MAX_WAITING = 1024;
/** At the end, a slow reader has this long for the last replies. */
const DRAIN_MS = 1000;

/** The card that a shell drives: a remote one, or one in a PC/SC reader. */
export interface ShellCard {
  /**
   * Gives `done` the response, perhaps before it returns. On a failure it logs the cause, passes
   * that instead, and sees to it that cardRemoved() is called.
   */
  transmit(command: Uint8Array, done: (outcome: Outcome) => void): void;
  reset(done: () => void): void;
  /** What is missing while there is no card, such as "the server at 127.0.0.1:9998". */
  waitingFor(): string;
}

/** The terminal of a shell that has a prompt. */
export interface Screen {
  /** Runs `write` with the prompt out of the way. */
  above(write: () => void): void;
}

/** A request, with hooks for a caller that is a program. */
export interface Job {
  request: Request;
  /** Its line of the input, if it came from one. */
  line?: number;
  onStart?(): void;
  onResponse?(response: Uint8Array): void;
}

/** A line that could not be read. It keeps its place, so that replies come in order. */
interface BadLine {
  line: number;
  error: string;
}

/** Runs typed requests against a card, one at a time, and prints the answers. */
export class Shell {
  readonly #card: ShellCard;
  readonly #waitMs: number | undefined;
  readonly #format: Format;
  readonly #result = Promise.withResolvers<number>();
  readonly #output = new Output(
    () => this.#exitCode === undefined ? this.#pump() : this.#result.resolve(this.#exitCode),
    (error) => error ? this.end(1, errorText(error)) : this.end(this.#failures ? 1 : 0),
  );
  readonly #guard = new SelectionGuard();
  #screen: Screen | undefined;
  #waiting: (Job | BadLine)[] = [];
  #running: Job | undefined;
  #atr: Uint8Array = new Uint8Array(0);
  #onRoom: (() => void) | undefined;
  #waitTimer: ReturnType<typeof setTimeout> | undefined;
  #toldWaitingFor = "";
  #cardIn = false;
  #removals = 0;
  #pumping = false;
  #inputEnded = false;
  /** Bad lines and failed commands so far. */
  #failures = 0;
  /** Set once the shell has ended. */
  #exitCode: number | undefined;

  /** `waitMs` bounds each wait for a card. */
  constructor(card: ShellCard, waitMs?: number, format: Format = TEXT_FORMAT) {
    this.#format = format;
    this.#card = card;
    this.#waitMs = waitMs;
    this.#awaitCard();
  }

  /** The exit code, once the shell has ended. */
  get result(): Promise<number> {
    return this.#result.promise;
  }

  /** Whether the output is for a program, which wants no prompt. */
  get isForPrograms(): boolean {
    return this.#format !== TEXT_FORMAT;
  }

  /** Set while the input should pause; resolves when it may go on. */
  get full(): Promise<void> | undefined {
    if (this.#waiting.length < MAX_WAITING) return undefined;
    return new Promise((resolve) => this.#onRoom = resolve);
  }

  /** Makes the shell interactive: it then explains status words, and says what it waits for. */
  useScreen(screen: Screen): void {
    this.#screen = screen;
    this.tellWait();
  }

  /** Queues a line of input. False if that has put an error in the log. */
  addLine({ number, text }: Line): boolean {
    const failures = this.#failures;
    let request: Request | undefined;
    try {
      if (text === undefined) throw new Error(`it is longer than ${MAX_LINE_LENGTH / 1024} KiB`);
      request = parseLine(text);
    } catch (error) {
      this.#fail(`Skipping line ${number}: ${errorText(error)}`);
      this.#queue({ line: number, error: errorText(error) });
    }
    if (request) this.#queue({ request, line: number });
    return this.#failures === failures;
  }

  add(job: Job): void {
    this.#queue(job);
  }

  /** No more input comes: finish what waits, and end. */
  endInput(): void {
    this.#inputEnded = true;
    // At a terminal, quitting must not wait for a card to come.
    const count = this.#waitingCommands;
    if (this.#screen && !this.#cardIn && count > 0) {
      return this.end(1, `There is no card; not sending the ${count} command(s) that waited`);
    }
    this.#pump();
  }

  /** Ends at once. Nothing more is sent, and a line that is still owed a reply gets an error. */
  end(code: number, reason?: string): void {
    if (this.#over) return;
    clearTimeout(this.#waitTimer);
    if (reason) logAlways("fatal", reason);
    const cause = reason ?? "The shell was stopped";
    const owed = [
      this.#running && this.#format.error(this.#running.line, `${cause}; it may have run or not`),
      ...this.#waiting.map((job) =>
        this.#format.error(job.line, "error" in job ? job.error : cause)
      ),
    ].join("");
    this.#exitCode = code;
    this.#output.write(owed);
    if (owed && this.#output.blocked) setTimeout(() => this.#result.resolve(code), DRAIN_MS);
    else this.#result.resolve(code);
  }

  /** An ATR has become known. The last one before an insertion is the inserted card's. */
  showAtr(atr: Uint8Array): void {
    this.#atr = atr;
    this.#notify(this.#format.atr(atr));
  }

  cardInserted(): void {
    this.#notify(this.#format.inserted(this.#atr));
    this.#cardIn = true;
    this.#toldWaitingFor = "";
    clearTimeout(this.#waitTimer);
    this.#waitTimer = undefined;
    this.#pump();
  }

  cardRemoved(): void {
    this.#cardIn = false;
    this.#removals++;
    this.#guard.onCardRemoved();
    this.#notify(this.#format.removed());
    const count = this.#waitingCommands;
    if (count > 0) {
      // The next card starts with nothing selected, so they would run against the wrong file.
      const reason = `The card was lost; not sending the ${count} command(s) that waited`;
      if (!this.#screen) return this.end(1, reason);
      this.#fail(reason);
      this.#waiting = [];
    }
    this.#pump();
    this.tellWait();
  }

  /** On a terminal, says what the shell waits for, if that has changed. */
  tellWait(): void {
    if (!this.#screen || this.#cardIn || this.#over) return;
    const missing = this.#card.waitingFor();
    if (missing !== this.#toldWaitingFor) writeStderr(`Waiting for ${missing}\n`);
    this.#toldWaitingFor = missing;
  }

  get #over(): boolean {
    return this.#exitCode !== undefined;
  }

  get #idle(): boolean {
    return !this.#running && !this.#output.blocked;
  }

  get #waitingCommands(): number {
    return this.#waiting.filter((job) => "request" in job).length;
  }

  #queue(job: Job | BadLine): void {
    if (this.#over) return this.#output.write(this.#format.error(job.line, "The shell has ended"));
    this.#waiting.push(job);
    this.#pump();
  }

  // A loop, not recursion: an outcome may come before transmit returns.
  #pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    for (let job; this.#idle && !this.#over && (job = this.#waiting[0]);) {
      if ("request" in job && !this.#cardIn) break;
      this.#waiting.shift();
      if ("request" in job) this.#run(job);
      else this.#onError(job.line, job.error);
    }
    this.#pumping = false;
    if (this.#waiting.length < MAX_WAITING / 2) this.#onRoom?.();
    if (this.#waiting.length > 0) this.#awaitCard();
    else if (this.#inputEnded && this.#idle) this.end(this.#failures ? 1 : 0);
  }

  #run(job: Job): void {
    const { request, line } = job;
    if (request === "reset") this.#guard.reset();
    else if (!this.#guard.allows(request)) {
      const why =
        `it could change the card, and ${this.#guard.cause}; a SELECT or RESET must come first`;
      this.#fail(`Refusing line ${line}: ${why}`);
      return this.#print(this.#format.error(line, `Refused: ${why}`));
    }
    this.#running = job;
    job.onStart?.();
    if (request === "reset") {
      return this.#card.reset(() => {
        this.#running = undefined;
        this.#print(this.#format.reset(line, this.#atr));
        this.#pump();
      });
    }
    const removals = this.#removals;
    this.#card.transmit(request, (outcome) => {
      this.#running = undefined;
      if (typeof outcome === "string") {
        this.#failures++;
        // The card is going, if it has not gone already: send it nothing more.
        if (removals === this.#removals) this.#cardIn = false;
        this.#print(this.#format.error(line, `No answer: ${FAILURE_TEXT[outcome]}`));
      } else {
        this.#showResponse(request, outcome, line);
        job.onResponse?.(outcome);
      }
      this.#pump();
    });
  }

  #showResponse(command: Uint8Array, response: Uint8Array, line: number | undefined): void {
    if (response.length < 2) {
      const error = "the card's answer has no status word";
      this.#fail(`${describeCommand(command.subarray(0, HEADER_LENGTH))} failed: ${error}`);
      return this.#onError(line, error);
    }
    this.#guard.noteResponse(command, response);
    if (isCutSelect(command, response)) {
      this.#doubtSelection();
      logAlways("error", `${describeCommand(command)} failed: it has less data than its P3 says`);
    }
    this.#print(this.#format.response(line, response));
    if (!this.#screen) return;
    writeStderr(`${response.subarray(-2).toHex()}: ${describeStatus(statusWord(response))}\n`);
  }

  #onError(line: number | undefined, error: string): void {
    this.#doubtSelection();
    this.#print(this.#format.error(line, error));
  }

  #doubtSelection(): void {
    // A person at a terminal has seen the error, and may know better.
    if (!this.#screen) this.#guard.onError();
  }

  #fail(reason: string): void {
    this.#failures++;
    logAlways("error", reason);
  }

  #awaitCard(): void {
    if (this.#cardIn || this.#over || this.#waitMs === undefined) return;
    this.#waitTimer ??= setTimeout(() => {
      const missing = this.#card.waitingFor();
      this.end(1, `No card after ${this.#waitMs! / 1000} s; still waiting for ${missing}`);
    }, this.#waitMs);
  }

  #notify(line: string): void {
    if (!this.#output.full) this.#print(line);
  }

  #print(line: string): void {
    if (this.#over || line === "") return;
    if (this.#screen) this.#screen.above(() => this.#output.write(line));
    else this.#output.write(line);
  }
}
