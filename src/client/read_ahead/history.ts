import { HEADER_LENGTH } from "../../iso7816/tpdu.ts";
import { canReadAhead, type Step } from "../../iso7816/read_ahead_rules.ts";

/** The lengths of history from which the next command is predicted, longest first. */
export const LENGTHS = [32, 16, 8, 4, 2, 1];
/** This many commands, ending in a SELECT, tell its file from others with the same id. */
const FILE_CONTEXT = 4;

/** Adds a number to a 32-bit hash. A collision costs a wrong guess, and no more. */
export function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return (product ^ product >>> 15) + 1 | 0;
}

/**
 * What a command counts as in a history. Lengths are left out, as they differ from card to card.
 * Of a command that is not listed only the class and the instruction count, so never a PIN.
 */
export function tokenOf({ command, kind }: Step): number {
  const length = kind === "select" ? command.length : canReadAhead(kind) ? HEADER_LENGTH - 1 : 2;
  return command.subarray(0, length).reduce(mix, 0);
}

/** The latest commands since the card was reset or inserted. Never changed, only extended. */
export class History {
  static readonly EMPTY: History = new History();
  readonly last: Step | undefined;
  /** A hash of the latest commands for each of LENGTHS. */
  readonly contexts: number[] = [];
  /** A hash that identifies the file that was selected last. */
  readonly file: number;
  /** How many commands have come since that SELECT. */
  readonly sinceSelect: number;
  /** The latest comes first. */
  readonly #tokens: number[];

  private constructor(before?: History, last?: Step) {
    const tokens: number[] = before && last
      ? [tokenOf(last), ...before.#tokens.slice(0, -1)]
      : Array(LENGTHS[0]).fill(0);
    this.last = last;
    this.#tokens = tokens;
    let hash = 0;
    for (let i = 0; i < tokens.length; i++) {
      hash = mix(hash, tokens[i]);
      if (LENGTHS.includes(i + 1)) this.contexts.unshift(hash);
    }
    const startsFile = !before || last?.kind === "select";
    this.file = startsFile ? this.contexts[LENGTHS.indexOf(FILE_CONTEXT)] : before.file;
    this.sinceSelect = startsFile ? 0 : before.sinceSelect + 1;
  }

  extend(step: Step): History {
    return new History(this, step);
  }
}
