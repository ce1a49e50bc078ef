import { afterSelect, type Selection, shortIdOf } from "../../iso7816/current_file.ts";
import { canReadAhead, type Step } from "../../iso7816/read_ahead_rules.ts";
import { standardFileId } from "../../iso7816/short_file_ids.ts";
import { channelOf, HEADER_LENGTH, INS } from "../../iso7816/tpdu.ts";

/** The lengths of history from which the next command is predicted, longest first. */
export const LENGTHS = [32, 16, 8, 4, 2, 1];

/** Adds a number to a 32-bit hash. A collision costs a wrong guess, and no more. */
export function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return (product ^ product >>> 15) + 1 | 0;
}

/**
 * What a command counts as in a history. Lengths are left out, as they differ from card to card.
 * Of a command that may not go ahead only the class and the instruction count, so never a PIN.
 */
export function tokenOf({ command, kind }: Step): number {
  const length = kind === "select" ? command.length : canReadAhead(kind) ? HEADER_LENGTH - 1 : 2;
  return command.subarray(0, length).reduce(mix, 0);
}

/** A channel's selection if every command succeeds, and the place in the history where it was made. */
interface Presumed extends Selection {
  readonly at: number;
}

function presume(before: Presumed, command: Uint8Array, at: number): Presumed {
  if (command[1] === INS.select) {
    const { aid, directory, ef } = afterSelect(before, command);
    return { aid, directory, ef: directory ? ef : command.subarray(-2).toHex(), at };
  }
  const shortId = shortIdOf(command);
  if (!shortId) return before;
  const ef = standardFileId(shortId, before.directory ?? "", before.aid) ?? `#${shortId}`;
  return { ...before, ef, at };
}

/**
 * The latest commands since the card was reset or inserted. They may be guesses without an answer
 * yet. Never changed, only extended.
 */
export class History {
  static readonly EMPTY: History = new History();
  readonly last: Step | undefined;
  /** A hash of the latest commands for each of LENGTHS. */
  readonly contexts: number[] = [];
  /** A name for the file that the last command presumably works on. */
  readonly file: string = "";
  /** How many commands have come since the one that selected that file. */
  readonly sinceSelect: number = 0;
  readonly #length: number = 0;
  /** The latest comes first. */
  readonly #tokens: number[] = Array(LENGTHS[0]).fill(0);
  /** By logical channel. */
  readonly #selections: Presumed[] = [];

  private constructor(before?: History, last?: Step) {
    this.last = last;
    if (before && last) {
      this.#length = before.#length + 1;
      this.#tokens = [tokenOf(last), ...before.#tokens.slice(0, -1)];
      const channel = channelOf(last.command[0]);
      const old = before.#selections[channel] ?? { directory: "3f00", at: 0 };
      const selection = presume(old, last.command, this.#length);
      this.#selections = [...before.#selections];
      this.#selections[channel] = selection;
      this.file = `${channel} ${selection.directory} ${selection.ef}`;
      this.sinceSelect = this.#length - selection.at;
    }
    let hash = 0;
    this.#tokens.forEach((token, i) => {
      hash = mix(hash, token);
      if (LENGTHS.includes(i + 1)) this.contexts.unshift(hash);
    });
  }

  extend(step: Step): History {
    return new History(this, step);
  }
}
