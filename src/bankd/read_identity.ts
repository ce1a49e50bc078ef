// Reads EF.ICCID, which needs no PIN on any card (ETSI TS 102 221 clause 13.2).
import { isSuccess } from "../iso7816/status_words.ts";
import { CLASS_GSM, statusWord } from "../iso7816/tpdu.ts";
import type { PoweredCard } from "./cards.ts";

const ICCID_BYTES = 10;
/** The MF and then EF.ICCID. Another program may have left some other directory selected. */
const PATH = [[0x3f, 0x00], [0x2f, 0xe2]];
/** A UICC is asked for the file's FCP, as modems do; some refuse a SELECT that asks for nothing. */
const DIALECTS = [{ cla: 0x00, selectP2: 0x04 }, { cla: CLASS_GSM, selectP2: 0x00 }];
const WRONG_LENGTH = 0x6c;

/** The digits that EF.ICCID's bytes hold, or undefined if the file is blank. */
export function decodeIccid(bytes: Uint8Array): string | undefined {
  const digits = bytes.subarray(0, ICCID_BYTES).toHex().replace(/(.)(.)/g, "$2$1");
  return digits.toUpperCase().replace(/F+$/, "") || undefined;
}

/** The card's ICCID, or undefined if it shows none. Rejects if the card fails. */
export async function readIccid(card: PoweredCard): Promise<string | undefined> {
  for (const dialect of DIALECTS) {
    const bytes = await readFile(card, dialect);
    if (bytes) return decodeIccid(bytes);
  }
}

async function readFile(
  card: PoweredCard,
  { cla, selectP2 }: typeof DIALECTS[number],
): Promise<Uint8Array | undefined> {
  const send = async (...bytes: number[]): Promise<Uint8Array> => {
    const answer = await card.transmit(Uint8Array.of(cla, ...bytes));
    if (answer.length < 2) throw new Error("The card's answer has no status word");
    return answer;
  };
  const sw1 = (answer: Uint8Array): number => statusWord(answer) >> 8;
  for (const fileId of PATH) {
    if (!isSuccess(statusWord(await send(0xa4, 0x00, selectP2, 2, ...fileId)))) return undefined;
  }
  let answer = await send(0xb0, 0, 0, ICCID_BYTES);
  if (sw1(answer) === WRONG_LENGTH) answer = await send(0xb0, 0, 0, answer[answer.length - 1]);
  return isSuccess(statusWord(answer)) && answer.length > 2 ? answer.subarray(0, -2) : undefined;
}
