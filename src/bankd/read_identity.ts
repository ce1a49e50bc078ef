// Reads a card's ICCID, IMSI and EID. No command here writes or presents a PIN, but they change what
// is selected, so the card must be reset before a client gets it. Each reader rejects if the card fails.
import { parseAtr } from "../iso7816/atr.ts";
import { ES10, INS_STORE_DATA, ISD_R_AID } from "../iso7816/euicc.ts";
import { decodeIccid, decodeImsi, ICCID_BYTES, IMSI_BYTES } from "../iso7816/file_contents.ts";
import { AID_PREFIX } from "../iso7816/short_file_ids.ts";
import { isSuccess } from "../iso7816/status_words.ts";
import { channelOf, CLASS_GSM, HEADER_LENGTH, INS, statusWord } from "../iso7816/tpdu.ts";
import { exchange, type PoweredCard } from "./cards.ts";

/** A UICC is asked for the file's FCP, as modems do; some refuse a SELECT that asks for nothing. */
const UICC = { cla: 0x00, selectP2: 0x04 };
const GSM = { cla: CLASS_GSM, selectP2: 0x00 };
type Dialect = typeof UICC;
const SW1 = { dataWaits: 0x61, wrongLength: 0x6c };
const MAX_DIR_RECORDS = 8;
/** TERMINAL CAPABILITY that announces an LPA. Some eUICCs hide their ISD-R from other terminals. */
const LPA_CAPABILITY = [0x80, 0xaa, 0, 0, 5, 0xa9, 3, 0x83, 1, 0x07];

/** The data that a command yields, fetched as T=0 demands. Undefined if it is refused or has none. */
async function fetchData(card: PoweredCard, command: number[]): Promise<Uint8Array | undefined> {
  let answer = await exchange(card, command);
  if (answer.at(-2) === SW1.dataWaits && answer.length === 2) {
    const cla = command[0] === CLASS_GSM ? CLASS_GSM : channelOf(command[0]);
    answer = await exchange(card, command = [cla, INS.getResponse, 0, 0, answer[1]]);
  }
  if (answer.at(-2) === SW1.wrongLength && command.length === HEADER_LENGTH) {
    answer = await exchange(card, [...command.slice(0, 4), answer.at(-1)!]);
  }
  return isSuccess(statusWord(answer)) && answer.length > 2 ? answer.subarray(0, -2) : undefined;
}

async function select(
  card: PoweredCard,
  { cla, selectP2 }: Dialect,
  p1: number,
  name: Uint8Array,
): Promise<boolean> {
  const answer = await exchange(card, [cla, INS.select, p1, selectP2, name.length, ...name]);
  return isSuccess(statusWord(answer));
}

async function selectPath(card: PoweredCard, dialect: Dialect, path: string): Promise<boolean> {
  for (const id of path.split("/")) {
    if (!await select(card, dialect, 0x00, Uint8Array.fromHex(id))) return false;
  }
  return true;
}

/** The start of a transparent file, by the first of `dialects` that the card answers. */
async function readFile(
  card: PoweredCard,
  dialects: Dialect[],
  path: string,
  length: number,
): Promise<Uint8Array | undefined> {
  for (const dialect of dialects) {
    if (!await selectPath(card, dialect, path)) continue;
    const bytes = await fetchData(card, [dialect.cla, INS.readBinary, 0, 0, length]);
    if (bytes) return bytes;
  }
}

/** The card's ICCID, or undefined if it shows none. No card asks for a PIN to read it. */
export async function readIccid(card: PoweredCard): Promise<string | undefined> {
  const bytes = await readFile(card, [UICC, GSM], "3f00/2fe2", ICCID_BYTES);
  return bytes && decodeIccid(bytes);
}

/** Selects the USIM by the start of its AID, or else by the whole AID that EF.DIR lists. */
async function selectUsim(card: PoweredCard): Promise<boolean> {
  if (await select(card, UICC, 0x04, Uint8Array.fromHex(AID_PREFIX.usim))) return true;
  if (!await selectPath(card, UICC, "3f00/2f00")) return false;
  for (let number = 1; number <= MAX_DIR_RECORDS; number++) {
    const record = await fetchData(card, [UICC.cla, INS.readRecord, number, 0x04, 0]);
    if (!record) break;
    // An application template begins 61 LL 4F LL, and the AID follows.
    const aid = record.subarray(4, 4 + Math.min(record[3], 16));
    if (aid.toHex().startsWith(AID_PREFIX.usim)) return await select(card, UICC, 0x04, aid);
  }
  return false;
}

/** The IMSI of the USIM, or without one of DF.GSM. Undefined if the card asks for a PIN. */
export async function readImsi(card: PoweredCard): Promise<string | undefined> {
  const bytes = await selectUsim(card)
    ? await readFile(card, [UICC], "6f07", IMSI_BYTES)
    : await readFile(card, [UICC, GSM], "3f00/7f20/6f07", IMSI_BYTES);
  return bytes && decodeImsi(bytes);
}

/** Whether the first TB for T=15 announces an eUICC (ETSI TS 102 221 table 6.7). */
function announcesEuicc(atr: Uint8Array): boolean {
  const tb = parseAtr(atr).groups.find(({ protocol }) => protocol === 15)?.tb ?? 0;
  return (tb & 0x82) === 0x82;
}

/** The EID, or undefined if the card is no eUICC or does not tell (GSMA SGP.22 clause 5.7.20). */
export async function readEid(card: PoweredCard): Promise<string | undefined> {
  if (announcesEuicc(card.atr)) await exchange(card, LPA_CAPABILITY);
  // An LPA uses a channel of its own, and some eUICCs have the ISD-R on no other.
  const opened = await fetchData(card, [UICC.cla, INS.manageChannel, 0, 0, 1]);
  const channel = opened && opened[0] <= 3 ? opened[0] : 0;
  if (!await select(card, { cla: channel, selectP2: 0x00 }, 0x04, ISD_R_AID)) return undefined;
  const request = Uint8Array.fromHex(`${ES10.getEid}035c015a`);
  const header = [0x80 | channel, INS_STORE_DATA, 0x91, 0, request.length];
  const response = await fetchData(card, [...header, ...request]);
  return response?.toHex().match(`^${ES10.getEid}125a10(.{32})$`)?.[1].toUpperCase();
}
