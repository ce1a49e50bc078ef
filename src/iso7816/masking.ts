// What a log may show of commands and responses. Keys and PINs travel in more ways than a list could
// name (a modem stores AUTHENTICATE's keys in files, and a toolkit menu may ask for a PIN), so data
// is masked unless it is known to be harmless. Headers and status words are always shown.

import { commandName } from "./command_names.ts";
import { describeStatus, isSuccess } from "./status_words.ts";
import { channelOf, CLASS_GSM, HEADER_LENGTH, INS, isInterindustry, statusWord } from "./tpdu.ts";

const STATUS = 0xf2;

/** Commands whose data is harmless, in the standard classes and in GSM's. */
const HARMLESS_STANDARD_COMMANDS = new Set([
  INS.select,
  0x04, // DEACTIVATE FILE
  0x44, // ACTIVATE FILE
  0x10, // TERMINAL PROFILE
  0x88, // AUTHENTICATE: the network sends this challenge in the clear
]);
/** The same in class 80: TERMINAL PROFILE and TERMINAL CAPABILITY. */
const HARMLESS_UICC_COMMANDS = new Set([0x10, 0xaa]);

/** Files that hold no key, PIN or message (ETSI TS 102 221, 3GPP TS 31.102 and TS 51.011). */
const HARMLESS_FILES = new Set([
  0x2f00, // DIR
  0x2f05, // PL
  0x2f06, // ARR
  0x2fe2, // ICCID
  0x6f05, // LI
  0x6f06, // ARR
  0x6f07, // IMSI
  0x6f30, // PLMNsel
  0x6f38, // UST
  0x6f46, // SPN
  0x6f56, // EST
  0x6f60, // PLMNwAcT
  0x6f61, // OPLMNwAcT
  0x6f62, // HPLMNwAcT
  0x6f78, // ACC
  0x6f7b, // FPLMN
  0x6fad, // AD
  0x6fb7, // ECC
  0x6fd9, // EHPLMN
]);

/** Values of SELECT's P1 whose data ends in a file id. */
const SELECTS_BY_ID = [0x00, 0x02, 0x08, 0x09];
/** Values of SW1 that announce data for GET RESPONSE. */
const DATA_WAITS = [0x61, 0x9f];
const WRONG_LENGTH = 0x6c;

/**
 * Follows the commands sent to one card, to tell which responses are known to be harmless. It trusts
 * only a SELECT that names a harmless file, and infers nothing, so that no wrong inference about the
 * current file can unmask a key.
 */
export class SecretTracker {
  /** A bit for each channel that has a harmless file selected. */
  #harmlessFiles = 0;
  /** The channel on which the last response announced harmless data. */
  #harmlessDataOn: number | undefined;
  #showsResponse = false;

  /** Call it for every command, in order. True if the response's data must not be shown. */
  hidesResponse(command: Uint8Array): boolean {
    const channel = channelOf(command[0]);
    if (!keepsSelection(command)) this.#harmlessFiles &= ~(1 << channel);
    // It may close or open any channel.
    if (command[1] === INS.manageChannel) this.#harmlessFiles = 0;
    this.#showsResponse = this.#hasHarmlessResponse(command, channel);
    this.#harmlessDataOn = undefined;
    return !this.#showsResponse;
  }

  /** Call it for every response. */
  noteResponse(command: Uint8Array, response: Uint8Array): void {
    if (!this.#showsResponse || response.length < 2) return;
    const ins = command[1], channel = channelOf(command[0]), sw = statusWord(response);
    const asksAgain = ins === INS.getResponse && sw >> 8 === WRONG_LENGTH;
    if (asksAgain || DATA_WAITS.includes(sw >> 8)) this.#harmlessDataOn = channel;
    if (ins === INS.select && isSuccess(sw) && selectsHarmlessFile(command)) {
      this.#harmlessFiles |= 1 << channel;
    }
  }

  #hasHarmlessResponse(command: Uint8Array, channel: number): boolean {
    if (isStatus(command)) return true;
    if (!isStandard(command[0])) return false;
    switch (command[1]) {
      case INS.select:
      case INS.manageChannel:
        return true;
      case INS.getResponse:
        return this.#harmlessDataOn === channel;
      case INS.readBinary:
      case INS.readRecord:
        return (this.#harmlessFiles & 1 << channel) !== 0;
      default:
        return false;
    }
  }
}

/** Whether what follows a command's header must not be shown. */
export function hidesCommandData(command: Uint8Array): boolean {
  const cla = command[0], ins = command[1];
  const harmless = isStandard(cla)
    ? HARMLESS_STANDARD_COMMANDS.has(ins)
    : cla === 0x80 && HARMLESS_UICC_COMMANDS.has(ins);
  // Bytes beyond P3 and an Le may be another command, whose line end was lost.
  return !harmless || command.length > HEADER_LENGTH + command[4] + 1;
}

/** A command for a log: its name and header, and its data if that is harmless. */
export function describeCommand(command: Uint8Array): string {
  const header = command.subarray(0, HEADER_LENGTH).toHex();
  const data = dump(command.subarray(HEADER_LENGTH), hidesCommandData(command));
  return `${commandName(command[1]) ?? "Unknown command"} ${header}${data}`;
}

/** A response for a log: its hex unless `hidden`, and its status word with the meaning. */
export function describeResponse(response: Uint8Array, hidden: boolean): string {
  if (response.length < 2) return "no status word";
  const status = `${response.subarray(-2).toHex()} (${describeStatus(statusWord(response))})`;
  return `${dump(response.subarray(0, -2), hidden)} ${status}`.trimStart();
}

function dump(data: Uint8Array, hidden: boolean): string {
  return data.length === 0 ? "" : hidden ? ` <${data.length} bytes masked>` : ` ${data.toHex()}`;
}

/** In other classes, a card's maker may give an instruction any meaning. */
function isStandard(cla: number): boolean {
  return isInterindustry(cla) || cla === CLASS_GSM;
}

/** From a P1 of 10 on, the instruction is GlobalPlatform's GET STATUS. */
function isStatus(command: Uint8Array): boolean {
  return command[1] === STATUS && command[2] < 0x10;
}

/** Whether the same file is sure to be selected afterwards. A short file id selects another. */
function keepsSelection(command: Uint8Array): boolean {
  const ins = command[1];
  if (isStatus(command)) return true;
  if (!isStandard(command[0])) return false;
  return ins === INS.getResponse || (ins === INS.readBinary && command[2] < 0x80) ||
    (ins === INS.readRecord && command[3] >> 3 === 0);
}

function selectsHarmlessFile(command: Uint8Array): boolean {
  const end = HEADER_LENGTH + command[4];
  return SELECTS_BY_ID.includes(command[2]) && command[4] >= 2 &&
    HARMLESS_FILES.has(command[end - 2] << 8 | command[end - 1]);
}
