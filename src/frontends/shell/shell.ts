import type { Outcome } from "../../client/session_types.ts";
import { describeCommand } from "../../iso7816/masking.ts";
import { describeStatus } from "../../iso7816/status_words.ts";
import { HEADER_LENGTH, statusWord } from "../../iso7816/tpdu.ts";
import { logAlways } from "../../log/log.ts";
import { writeStderr } from "../../log/stderr.ts";
import { errorText } from "../../text/error_text.ts";
import { spacedHex } from "../../text/hex.ts";
import { type Line, MAX_LINE_LENGTH } from "./line_reader.ts";
import { Output } from "./output.ts";
import { parseLine, type Request } from "./parse_line.ts";
import { isCutSelect, SelectionGuard } from "./selection_guard.ts";

/** Input is not read while this many requests wait. */
const MAX_WAITING = 1024;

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
  /** Whether a bad line was skipped between the previous job and this one. */
  followsBadLine?: boolean;
  onStart?(): void;
  onResponse?(response: Uint8Array): void;
}

/** Runs typed requests against a card, one at a time, and prints the answers. */
export class Shell {
  readonly #card: ShellCard;
  readonly #waitMs: number | undefined;
  readonly #result = Promise.withResolvers<number>();
  readonly #output = new Output(
    () => this.#pump(),
    (error) => error ? this.end(1, errorText(error)) : this.end(this.#failures ? 1 : 0),
  );
  readonly #guard = new SelectionGuard();
  #screen: Screen | undefined;
  #waiting: Job[] = [];
  #onRoom: (() => void) | undefined;
  #waitTimer: ReturnType<typeof setTimeout> | undefined;
  #toldWaitingFor = "";
  #cardIn = false;
  #removals = 0;
  #busy = false;
  #pumping = false;
  #inputEnded = false;
  #afterBadLine = false;
  /** Bad lines and failed commands so far. */
  #failures = 0;
  #over = false;

  /** `waitMs` bounds each wait for a card. */
  constructor(card: ShellCard, waitMs?: number) {
    this.#card = card;
    this.#waitMs = waitMs;
    this.#awaitCard();
  }

  /** The exit code, once the shell has ended. */
  get result(): Promise<number> {
    return this.#result.promise;
  }

  /** Set while the input should pause; resolves when it may go on. */
  get full(): Promise<void> | undefined {
    if (this.#waiting.length < MAX_WAITING) return undefined;
    return new Promise((resolve) => this.#onRoom = resolve);
  }

  /** A person is watching: explain status words and waits. */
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
      this.#afterBadLine = true;
      this.#fail(`Skipping line ${number}: ${errorText(error)}`);
    }
    if (request) {
      const followsBadLine = this.#afterBadLine;
      this.#afterBadLine = false;
      this.add({ request, line: number, followsBadLine });
    }
    return this.#failures === failures;
  }

  add(job: Job): void {
    this.#waiting.push(job);
    this.#pump();
  }

  /** No more input comes: finish what waits, and end. */
  endInput(): void {
    this.#inputEnded = true;
    // At a terminal, quitting must not wait for a card to come.
    if (this.#screen && !this.#cardIn && this.#waiting.length > 0) {
      return this.end(
        1,
        `There is no card; not sending the ${this.#waiting.length} command(s) that waited`,
      );
    }
    this.#pump();
  }

  /** Ends at once; nothing more is sent or printed. */
  end(code: number, reason?: string): void {
    if (this.#over) return;
    this.#over = true;
    clearTimeout(this.#waitTimer);
    if (reason) logAlways("fatal", reason);
    this.#result.resolve(code);
  }

  showAtr(atr: Uint8Array): void {
    this.#print(`SET_ATR: ${spacedHex(atr)}\n`);
  }

  cardInserted(): void {
    this.#cardIn = true;
    this.#toldWaitingFor = "";
    clearTimeout(this.#waitTimer);
    this.#waitTimer = undefined;
    this.#pump();
  }

  cardRemoved(): void {
    this.#cardIn = false;
    this.#removals++;
    this.#guard.reset();
    const count = this.#waiting.length;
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

  /** Tells a person what is missing, if that has changed. */
  tellWait(): void {
    if (!this.#screen || this.#cardIn || this.#over) return;
    const missing = this.#card.waitingFor();
    if (missing !== this.#toldWaitingFor) writeStderr(`Waiting for ${missing}\n`);
    this.#toldWaitingFor = missing;
  }

  get #idle(): boolean {
    return !this.#busy && !this.#output.blocked;
  }

  // A loop, not recursion: an outcome may come before transmit returns.
  #pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    while (this.#cardIn && this.#idle && !this.#over && this.#waiting.length > 0) {
      this.#run(this.#waiting.shift()!);
    }
    this.#pumping = false;
    if (this.#waiting.length < MAX_WAITING / 2) this.#onRoom?.();
    if (this.#waiting.length > 0) this.#awaitCard();
    else if (this.#inputEnded && this.#idle) this.end(this.#failures ? 1 : 0);
  }

  #run({ request, line, followsBadLine, onStart, onResponse }: Job): void {
    if (followsBadLine) this.#guard.doubt();
    if (request === "reset") this.#guard.reset();
    // A person at a terminal has seen the error, and may know better.
    else if (!this.#screen && !this.#guard.allows(request)) {
      return this.#fail(
        `Refusing line ${line}: it could change the card, and after the error above the wrong ` +
          "file may be selected; a SELECT or RESET must come first",
      );
    }
    this.#busy = true;
    onStart?.();
    if (request === "reset") return this.#card.reset(() => this.#next());
    const removals = this.#removals;
    this.#card.transmit(request, (outcome) => {
      if (typeof outcome === "string") {
        this.#failures++;
        // The card is going, if it has not gone already: send it nothing more.
        if (removals === this.#removals) this.#cardIn = false;
      } else {
        this.#showResponse(request, outcome);
        onResponse?.(outcome);
      }
      this.#next();
    });
  }

  #showResponse(command: Uint8Array, response: Uint8Array): void {
    if (response.length < 2) {
      this.#guard.doubt();
      const name = describeCommand(command.subarray(0, HEADER_LENGTH));
      return this.#fail(`${name} failed: the card's answer has no status word`);
    }
    this.#guard.noteResponse(command, response);
    if (isCutSelect(command, response)) {
      this.#guard.doubt();
      logAlways("error", `${describeCommand(command)} failed: it has less data than its P3 says`);
    }
    this.#print(`R-APDU: ${spacedHex(response)}\n`);
    if (!this.#screen) return;
    writeStderr(`${response.subarray(-2).toHex()}: ${describeStatus(statusWord(response))}\n`);
  }

  #fail(reason: string): void {
    this.#failures++;
    logAlways("error", reason);
  }

  #next(): void {
    this.#busy = false;
    this.#pump();
  }

  #awaitCard(): void {
    if (this.#cardIn || this.#over || this.#waitMs === undefined) return;
    this.#waitTimer ??= setTimeout(() => {
      const missing = this.#card.waitingFor();
      this.end(1, `No card after ${this.#waitMs! / 1000} s; still waiting for ${missing}`);
    }, this.#waitMs);
  }

  #print(line: string): void {
    if (this.#over) return;
    if (this.#screen) this.#screen.above(() => this.#output.write(line));
    else this.#output.write(line);
  }
}
