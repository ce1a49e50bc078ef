// Commands that were learnt on one card have that card's lengths in them. Another card tells its own
// in every answer, even to a command that was sent ahead in vain, and guesses are fitted to those.
// Only lengths are kept: the answer that the modem gets is always a fresh one.

import { parseFcp } from "../../iso7816/fcp.ts";
import { moves } from "../../iso7816/read_ahead_rules.ts";
import { HEADER_LENGTH, INS, statusWord } from "../../iso7816/tpdu.ts";
import { type History, tokenOf } from "./history.ts";

const MAX_LENGTHS = 1024;

function remember<Key>(lengths: Map<Key, number>, key: Key, length: number): void {
  if (lengths.size >= MAX_LENGTHS) lengths.clear();
  lengths.set(key, length);
}

/** Names the last command of a history, apart from its length. */
const keyOf = ({ file, last }: History): string => `${file} ${tokenOf(last!)}`;

/** Whether a command is a READ BINARY that starts behind the file's first byte. */
const hasOffset = ([, ins, p1, p2]: Uint8Array): boolean =>
  ins === INS.readBinary && (p2 !== 0 || (p1 !== 0 && p1 < 0x80));

/** The lengths that one card has told. */
export class Lengths {
  /** Of the data that waits for GET RESPONSE, by the command that made it. */
  readonly #ofResponses = new Map<string, number>();
  /** Of a record, or of a whole transparent file. */
  readonly #ofFiles = new Map<string, number>();
  /** What the modem itself has asked of this card, which may be less than the file holds. */
  readonly #asked = new Map<string, number>();
  /** From a learnt length of an FCP to the one that this card last had in its place. */
  readonly #fcpReplacements = new Map<number, number>();

  /** The modem has sent the last command of this history. */
  noteCommand(history: History): void {
    const { command, kind } = history.last!;
    if (kind === "read" || kind === "readByShortId") {
      remember(this.#asked, keyOf(history), command[4]);
    }
  }

  /** The card gave this response to the last command of this history. */
  noteAnswer(history: History, response: Uint8Array): void {
    const { command, kind } = history.last!;
    const sw = statusWord(response);
    if (moves(kind) && sw >> 8 === 0x61) this.#notePending(history, sw & 0xff);
    const isRead = kind === "read" || kind === "readByShortId";
    const length = kind === "getResponse"
      ? parseFcp(response)?.unitLength
      : isRead && sw >> 8 === 0x6c && !hasOffset(command) && sw & 0xff;
    if (length) remember(this.#ofFiles, history.file, Math.min(length, 0xff));
  }

  /** Whether this card has told the length for the last command of `guess`, which extends `before`. */
  knows(before: History, guess: History): boolean {
    if (guess.last!.kind === "getResponse") return this.#ofResponses.has(keyOf(before));
    return this.#asked.has(keyOf(guess)) || this.#ofFiles.has(guess.file);
  }

  /** The last command of `guess`, which extends `before`, as a modem would send it to this card. */
  fit(before: History, guess: History): Uint8Array {
    const { command, kind } = guess.last!;
    // A modem that asks for 00 bytes lets the card name the length.
    if (kind === "select" || command[4] === 0) return command;
    const length = kind === "getResponse"
      ? this.#responseLength(before, command[4])
      : this.#asked.get(keyOf(guess)) ??
        (hasOffset(command) ? undefined : this.#ofFiles.get(guess.file));
    if (length === undefined) return command;
    // A search pattern is filled up with its last byte.
    const fitted = new Uint8Array(HEADER_LENGTH + (kind === "search" ? length : 0));
    fitted.fill(command.at(-1)!).set(command.subarray(0, fitted.length));
    fitted[4] = length;
    return fitted;
  }

  #notePending(history: History, length: number): void {
    const old = this.#ofResponses.get(keyOf(history)) ?? length;
    // An FCP keeps its length, unless an eUICC has switched to another profile.
    if (history.last!.kind === "select" && old !== length) {
      for (const lengths of [this.#ofResponses, this.#ofFiles, this.#asked]) lengths.clear();
    }
    remember(this.#ofResponses, keyOf(history), length);
  }

  /** A card's FCPs have only a few lengths, so one that differs suggests how others will. */
  #responseLength(before: History, learnt: number): number | undefined {
    const told = this.#ofResponses.get(keyOf(before));
    if (before.last!.kind !== "select") return told;
    if (told !== undefined && told !== learnt) this.#fcpReplacements.set(learnt, told);
    return told ?? this.#fcpReplacements.get(learnt);
  }
}
