// Asks a card how many tries a secret has left. No command here spends one or changes a selection.
import { PIN1, PIN2, PIN_INS, type PinAttempt, pinOutcomeOf } from "../../iso7816/pin_commands.ts";
import { isSuccess } from "../../iso7816/status_words.ts";
import { channelOf, CLASS_GSM, statusWord } from "../../iso7816/tpdu.ts";
import { exchange, type PoweredCard } from "../cards.ts";
import type { ToldTries } from "./pin_guard.ts";

const INS_STATUS = 0xf2;
/** In the answer to STATUS, the status bytes of CHV1, its PUK, CHV2 and its PUK (TS 51.011, 9.2.1). */
const FIRST_STATUS_BYTE = 18;
const STATUS_LENGTH = 22;
/** The file characteristics, whose top bit says that CHV1 is disabled. */
const CHARACTERISTICS_BYTE = 13;
const IS_INITIALISED = 0x80;

/** What a card tells of a secret. */
export interface PinStatus {
  /** Undefined if they cannot be learnt. */
  tries?: number;
  /** The PIN is disabled, or verified already. */
  isNotNeeded?: boolean;
}

/** By the GSM class's STATUS, which tells of the two CHVs only. */
export async function askGsmStatus(
  card: PoweredCard,
  { reference, isPuk }: PinAttempt,
): Promise<PinStatus> {
  const chv = [PIN1, PIN2].indexOf(reference);
  if (chv < 0) return {};
  const status = (length: number): Promise<Uint8Array> =>
    exchange(card, [CLASS_GSM, INS_STATUS, 0, 0, length]);
  let answer = await status(STATUS_LENGTH);
  // Some cards give only the whole answer, and name its length.
  const namesLength = answer.length === 2 && (answer[0] === 0x67 || answer[0] === 0x6c);
  if (namesLength && answer[1] > STATUS_LENGTH) answer = await status(answer[1]);
  if (!isSuccess(statusWord(answer)) || answer.length < STATUS_LENGTH + 2) return {};
  const byte = answer[FIRST_STATUS_BYTE + 2 * chv + Number(isPuk)];
  return {
    tries: byte & IS_INITIALISED ? byte & 0x0f : undefined,
    isNotNeeded: chv === 0 && answer[CHARACTERISTICS_BYTE] >= 0x80,
  };
}

/** By VERIFY or UNBLOCK PIN without data, on the channel that the class byte `cla` names. */
export async function askUiccTries(
  card: PoweredCard,
  { reference, isPuk }: PinAttempt,
  cla: number,
): Promise<ToldTries> {
  const channel = channelOf(cla);
  const plainClass = channel < 4 ? channel : 0x40 | channel - 4;
  const ins = isPuk ? PIN_INS.unblock : PIN_INS.verify;
  const outcome = pinOutcomeOf(
    statusWord(await exchange(card, [plainClass, ins, 0, reference, 0])),
  );
  return outcome?.isAccepted ? "notNeeded" : outcome?.triesLeft;
}
