// What a client's commands show of the card's ICCID and IMSI. This only observes.
import { type CardFile, shortIdOf } from "../iso7816/current_file.ts";
import { ES10, INS_STORE_DATA } from "../iso7816/euicc.ts";
import { decodeIccid, decodeImsi, ICCID_BYTES } from "../iso7816/file_contents.ts";
import { PIN_INS } from "../iso7816/pin_commands.ts";
import { isApplicationQuery } from "../iso7816/read_ahead_rules.ts";
import { AID_PREFIX } from "../iso7816/short_file_ids.ts";
import { isSuccess } from "../iso7816/status_words.ts";
import { HEADER_LENGTH, INS, statusWord } from "../iso7816/tpdu.ts";

/** What one command and its answer show. */
export type IdentitySign =
  /** The client has read this from the card. */
  | { kind: "iccid" | "imsi"; value: string }
  /** The client has written the file. */
  | { kind: "iccidWritten" | "imsiWritten" }
  /** The card has agreed to enable, disable or delete its profile. It may wait for a reset. */
  | { kind: "switched" }
  /** The command is not known to leave the identity alone, as with the toolkit's. */
  | { kind: "unknown" };

const UNKNOWN: IdentitySign = { kind: "unknown" };
const ICCID_PATH = "3f00/2fe2";
/** Instructions that change neither the identity nor whether it needs a PIN. */
const HARMLESS: ReadonlySet<number> = new Set([
  INS.select,
  INS.readRecord,
  INS.updateRecord,
  INS.searchRecord,
  INS.increase,
  INS.getResponse,
  INS.manageChannel,
  INS.suspendUicc,
  PIN_INS.verify,
  PIN_INS.change,
  0x10, // TERMINAL PROFILE
  0x78, // GET IDENTITY
  0x84, // GET CHALLENGE
  0x88, // AUTHENTICATE
  0x89, // AUTHENTICATE in BER-TLV
  0xaa, // TERMINAL CAPABILITY
  0xf2, // STATUS
  0xfa, // SLEEP
]);
/** The first status bytes of a wrong length, parameter, instruction or class. Nothing has run then. */
const NOT_UNDERSTOOD = [0x67, 0x6b, 0x6d, 0x6e];
const SWITCHING = `^(${ES10.enableProfile}|${ES10.disableProfile}|${ES10.memoryReset})`;
const SWITCH_REQUEST = new RegExp(SWITCHING);
/** The result "ok". */
const SWITCH_DONE = new RegExp(`${SWITCHING}03800100`);

/** In the ISIM, 6F07 is another file. */
function isImsiFile({ path, aid }: CardFile): boolean {
  return path === "3f00/7f20/6f07" || (path === "7fff/6f07" && !!aid?.startsWith(AID_PREFIX.usim));
}

function signOfRead(
  command: Uint8Array,
  data: Uint8Array,
  file: CardFile,
): IdentitySign | undefined {
  const isIccid = file.path === ICCID_PATH;
  if (!isIccid && !isImsiFile(file)) return undefined;
  const offset = shortIdOf(command) ? command[3] : command[2] << 8 | command[3];
  if (offset !== 0 || (isIccid && data.length < ICCID_BYTES)) return undefined;
  const value = isIccid ? decodeIccid(data) : decodeImsi(data);
  // A card may start with its USIM selected, where the short id of EF.ICCID names EF.LI.
  if (!value || (isIccid && !value.startsWith("89"))) return undefined;
  return { kind: isIccid ? "iccid" : "imsi", value };
}

function signOfUpdate(command: Uint8Array, file: CardFile | undefined): IdentitySign | undefined {
  if (file?.path === ICCID_PATH) return { kind: "iccidWritten" };
  if (file) return isImsiFile(file) ? { kind: "imsiWritten" } : undefined;
  const looksLikeIccid = command[4] === ICCID_BYTES && command[HEADER_LENGTH] === 0x98;
  return looksLikeIccid ? { kind: "iccidWritten" } : UNKNOWN;
}

/** What a command on `file` and its answer show, if anything. `file` is undefined when in doubt. */
export function identitySignOf(
  command: Uint8Array,
  response: Uint8Array,
  file: CardFile | undefined,
): IdentitySign | undefined {
  const ins = command[1], sw = statusWord(response);
  if (ins === INS.updateBinary) {
    // 63Cx and 920x report a write that took retries.
    const wasWritten = isSuccess(sw) || sw >> 4 === 0x63c || sw >> 4 === 0x920;
    return wasWritten ? signOfUpdate(command, file) : undefined;
  }
  if (ins === INS.readBinary) {
    return file && isSuccess(sw) ? signOfRead(command, response.subarray(0, -2), file) : undefined;
  }
  if (ins === INS.getResponse || ins === INS_STORE_DATA) {
    if (response[0] === 0xbf && SWITCH_DONE.test(response.toHex())) return { kind: "switched" };
    // An eUICC that asks the modem for a reset may send no result.
    const isBareSuccess = ins === INS_STORE_DATA && response.length === 2 && isSuccess(sw) &&
      sw >> 8 !== 0x61;
    if (isBareSuccess && SWITCH_REQUEST.test(command.subarray(HEADER_LENGTH).toHex())) {
      return { kind: "switched" };
    }
  }
  const isHarmless = HARMLESS.has(ins) || NOT_UNDERSTOOD.includes(sw >> 8) ||
    isApplicationQuery(command);
  return isHarmless ? undefined : UNKNOWN;
}
