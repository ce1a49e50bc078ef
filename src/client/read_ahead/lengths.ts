// An order that was learnt on one card has that card's lengths in it. Another card tells its own in
// every answer, even to a command that was sent ahead in vain, and guesses are fitted to those.
// Only lengths are kept: the answer that the modem gets is always a fresh one.

import { HEADER_LENGTH, INS, statusWord } from "../../iso7816/tpdu.ts";
import { moves, type Step } from "../../iso7816/read_ahead_rules.ts";
import { parseFcp } from "../../iso7816/fcp.ts";
import { type History, mix } from "./history.ts";

const MAX_LENGTHS = 1024;

function remember(lengths: Map<number, number>, key: number, length: number): void {
  if (lengths.size >= MAX_LENGTHS) lengths.clear();
  lengths.set(key, length);
}

/** The key under which the length of the response to a history's last command is kept. */
const responseKey = ({ file, contexts }: History): number => mix(file, contexts.at(-1)!);

/** The lengths that one card has told. */
export class Lengths {
  readonly #ofResponses = new Map<number, number>();
  /** Of a record, or of a whole transparent file. */
  readonly #ofFiles = new Map<number, number>();

  /** The card gave this response to the last command of this history. */
  note(history: History, response: Uint8Array): void {
    const { kind } = history.last!;
    const sw = statusWord(response);
    if (moves(kind) && sw >> 8 === 0x61) {
      remember(this.#ofResponses, responseKey(history), sw & 0xff);
    }
    const length = kind === "getResponse" ? parseFcp(response)?.unitLength : undefined;
    if (length && length <= 0xff) remember(this.#ofFiles, history.file, length);
  }

  /** The command that a modem would send in place of `step`, after this history, to this card. */
  fit(history: History, { command, kind }: Step): Uint8Array {
    const isPartOfFile = command[1] === INS.readBinary && (command[2] !== 0 || command[3] !== 0);
    if (kind === "select" || isPartOfFile) return command;
    const length = kind === "getResponse"
      ? this.#ofResponses.get(responseKey(history))
      : this.#ofFiles.get(history.file);
    // A modem that asks for 00 bytes lets the card name the length.
    if (length === undefined || command[4] === 0) return command;
    // A search pattern is filled up with its last byte.
    const fitted = new Uint8Array(HEADER_LENGTH + (kind === "search" ? length : 0));
    fitted.fill(command.at(-1)!).set(command.subarray(0, fitted.length));
    fitted[4] = length;
    return fitted;
  }
}
