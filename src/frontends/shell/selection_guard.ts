import { isSuccess } from "../../iso7816/status_words.ts";
import {
  channelOf,
  CLASS_GSM,
  HEADER_LENGTH,
  INS,
  isInterindustry,
  statusWord,
} from "../../iso7816/tpdu.ts";

/** Instructions of the standard classes and of GSM's that leave a card's contents as they are. */
const READ_ONLY = new Set([
  INS.select,
  INS.readBinary,
  INS.readRecord,
  INS.getResponse,
  INS.manageChannel,
  0x84, // GET CHALLENGE
  0xa2, // SEARCH RECORD
  0xca, // GET DATA
]);
/** The same in any class: STATUS and RETRIEVE DATA. */
const READ_ONLY_IN_ANY_CLASS = new Set([0xf2, 0xcb]);
/** Without data, VERIFY and UNBLOCK only ask how many tries are left. */
const ASKS_FOR_TRIES = new Set([0x20, 0x2c]);
const ALL_CHANNELS = ~0;

/**
 * Keeps a script from writing to the wrong file, or from sending a PIN to the wrong card. A skipped
 * line may have been a SELECT, and a new card has not seen the last one. Until a SELECT succeeds,
 * nobody knows whether the file that is selected is the one that was meant.
 */
export class SelectionGuard {
  /** Why the selection is in doubt, to follow "it could change the card, and". */
  cause = "";
  /** A bit for each channel whose selection is in doubt. */
  #inDoubt = 0;

  /** A line has been lost, or a command has had no proper answer. */
  onError(): void {
    this.#inDoubt = ALL_CHANNELS;
    this.cause = "after the error above the wrong file may be selected";
  }

  onCardRemoved(): void {
    this.#inDoubt = ALL_CHANNELS;
    this.cause = "the card was removed, so this may be another one";
  }

  /** The card has been reset, and has nothing selected. */
  reset(): void {
    this.#inDoubt = 0;
  }

  allows(command: Uint8Array): boolean {
    return (this.#inDoubt & 1 << channelOf(command[0])) === 0 || isReadOnly(command);
  }

  noteResponse(command: Uint8Array, response: Uint8Array): void {
    if (command[1] !== INS.select || !isSuccess(statusWord(response))) return;
    this.#inDoubt &= ~(1 << channelOf(command[0]));
  }
}

/** Whether a SELECT has failed whose line lacks some of the bytes that its P3 announces. */
export function isCutSelect(command: Uint8Array, response: Uint8Array): boolean {
  return command[1] === INS.select && command.length < HEADER_LENGTH + command[4] &&
    !isSuccess(statusWord(response));
}

function isReadOnly(command: Uint8Array): boolean {
  const [cla, ins] = command;
  if (READ_ONLY_IN_ANY_CLASS.has(ins)) return true;
  if (!isInterindustry(cla) && cla !== CLASS_GSM) return false;
  const hasNoData = command.length === HEADER_LENGTH && command[4] === 0;
  return READ_ONLY.has(ins) || (ASKS_FOR_TRIES.has(ins) && hasNoData);
}
