// Which commands may reach a card before the modem has asked for them, and what every other command
// can do to the card's position. The client's guesses and the bankd's follow-ups both obey this file.
// The commands are those of ETSI TS 102 221 clause 11 and 3GPP TS 51.011 clause 9.

import { fileIds, isApplicationId, keepsSelection, shortIdOf } from "./current_file.ts";
import { INS_STORE_DATA } from "./euicc.ts";
import { isPinCommand } from "./pin_commands.ts";
import { CLASS_GSM, HEADER_LENGTH, INS } from "./tpdu.ts";

/** The commands that may be sent ahead or repeated. None of them changes what a card stores. */
const READ_AHEAD_KINDS = ["select", "read", "readByShortId", "search", "getResponse"] as const;
export type ReadAheadKind = typeof READ_AHEAD_KINDS[number];

export type Kind =
  | ReadAheadKind
  /** A SELECT by AID. */
  | "selectApplication"
  | "manageChannel"
  /** It presents a local PIN, which the card forgets when the PIN's directory is left. */
  | "localPin"
  /** SUSPEND UICC, asking for the channels and PIN states from before the last power cycle. */
  | "resume"
  /** It may change the current EF, but leaves no record pointer set that was not before. */
  | "movesFile"
  /** It may change the current EF and set the record pointer. */
  | "movesRecordPointer"
  /** It may change the card, but leaves the position alone. */
  | "stays"
  | "unknown";

const GET_DATA = 0xca;
/**
 * The requests to an eUICC that only ask (GSMA SGP.22 clause 5.7): for its information in two forms,
 * its notifications in two, its profiles, its addresses, its EID and its rules.
 */
const EUICC_QUERIES = ["bf20", "bf22", "bf28", "bf2b", "bf2d", "bf3c", "bf3e", "bf43"];
/** The low bits of a record command's P2. The first also makes a search go forwards. */
const MODE = { absolute: 0x04, searchBackwards: 0x05 } as const;
/** 31 is reserved (ISO 7816-4 clause 7.3.2). */
const MAX_SHORT_ID = 30;
const MAX_PATH_BYTES = 16;
/** How many GET RESPONSEs in a row may go ahead. */
const MAX_FETCHES = 3;

/** A standard or GSM class, without secure messaging or command chaining. */
export function isPlainClass(cla: number): boolean {
  return cla <= 0x03 || (cla & 0xf0) === 0x40 || cla === CLASS_GSM;
}

/** The class of STATUS, INCREASE and the toolkit, without secure messaging. */
function isPlainProprietary(cla: number): boolean {
  return (cla & 0xfc) === 0x80 || (cla & 0xf0) === 0xc0;
}

function isRepeatableSelect(command: Uint8Array): boolean {
  const [, , p1, p2, length] = command;
  const isId = p1 === 0x00 && length <= 2;
  const isPath = p1 === 0x08 && length > 0 && length <= MAX_PATH_BYTES;
  return (isId || isPath) && length % 2 === 0 && command.length === HEADER_LENGTH + length &&
    (p2 & ~0x0c) === 0 && !fileIds(command).some(isApplicationId);
}

function isRepeatableSearch(command: Uint8Array): boolean {
  const [cla, , p1, p2, length] = command;
  const mode = p2 & 0x07;
  return cla !== CLASS_GSM && p1 !== 0 && p2 >> 3 <= MAX_SHORT_ID &&
    (mode === MODE.absolute || mode === MODE.searchBackwards) &&
    length > 0 && command.length === HEADER_LENGTH + length &&
    // Any other pattern could be a name or a phone number, which must not be learnt.
    command.subarray(HEADER_LENGTH).every((byte) => byte === 0x00 || byte === 0xff);
}

/** Whether a command only asks an application for data, as phones ask the ISD-R and the ARA-M. */
export function isApplicationQuery(command: Uint8Array): boolean {
  const [cla, ins, p1, p2] = command;
  const isOneBlock = ins === INS_STORE_DATA && p1 === 0x91 && p2 === 0;
  const tag = command.subarray(HEADER_LENGTH, HEADER_LENGTH + 2).toHex();
  return isPlainProprietary(cla) &&
    (ins === GET_DATA || (isOneBlock && EUICC_QUERIES.includes(tag)));
}

/** Classifies READ BINARY and UPDATE BINARY. */
function binaryKind(command: Uint8Array): Kind {
  const [, ins, p1] = command;
  const isRead = ins === INS.readBinary && command.length === HEADER_LENGTH;
  if (p1 < 0x80) return isRead ? "read" : ins === INS.updateBinary ? "stays" : "movesFile";
  const shortId = shortIdOf(command)!;
  const isWellFormed = p1 === 0x80 + shortId && shortId >= 1 && shortId <= MAX_SHORT_ID;
  return isRead && isWellFormed ? "readByShortId" : "movesFile";
}

/** Classifies READ RECORD and UPDATE RECORD. */
function recordKind(command: Uint8Array): Kind {
  const [, ins, p1, p2] = command;
  if ((p2 & 0x07) !== MODE.absolute) return "movesRecordPointer";
  // Record 0 is the one at the record pointer.
  const isRead = ins === INS.readRecord && p1 !== 0 && command.length === HEADER_LENGTH;
  if (p2 === MODE.absolute) return isRead ? "read" : "stays";
  const shortId = shortIdOf(command)!;
  return isRead && shortId >= 1 && shortId <= MAX_SHORT_ID ? "readByShortId" : "movesFile";
}

/** Classifies a command. Whatever is in doubt is "unknown". */
export function kindOf(command: Uint8Array): Kind {
  const [cla, ins, p1, p2] = command;
  const hasData = command.length > HEADER_LENGTH;
  if (command.length < HEADER_LENGTH) return "unknown";
  if (ins === INS.select && p1 === 0x04) return "selectApplication";
  if (ins === INS.suspendUicc && p1 !== 0x00) return "resume";
  // Most cards make the GSM class's CHV2 the local PIN2 of their USIM.
  const namesLocalPin = p2 >= 0x80 || (cla === CLASS_GSM && p2 === 2);
  if (isPinCommand(command) && namesLocalPin && hasData) return "localPin";
  if (!isPlainClass(cla) && !isPlainProprietary(cla)) return "unknown";
  if ((keepsSelection(command) && !isPinCommand(command)) || isApplicationQuery(command)) {
    return "stays";
  }
  if (ins === INS.increase) return "movesRecordPointer";
  if (!isPlainClass(cla)) return ins === INS.getResponse ? "stays" : "unknown";

  switch (ins) {
    case INS.select:
      return isRepeatableSelect(command) ? "select" : "unknown";
    case INS.readBinary:
    case INS.updateBinary:
      return binaryKind(command);
    case INS.readRecord:
    case INS.updateRecord:
      return recordKind(command);
    case INS.searchRecord:
      return isRepeatableSearch(command) ? "search" : "movesRecordPointer";
    case INS.getResponse:
      return hasData || p1 !== 0 || p2 !== 0 ? "stays" : "getResponse";
    case INS.manageChannel:
      return "manageChannel";
    default:
      return isPinCommand(command) ? "stays" : "unknown";
  }
}

/** Whether a command of this kind may be sent ahead, and others behind it. */
export function canReadAhead(kind: Kind): kind is ReadAheadKind {
  return (READ_AHEAD_KINDS as readonly Kind[]).includes(kind);
}

/** Whether a command that may be sent ahead changes the current file or the record pointer. */
export function moves(kind: Kind): boolean {
  return kind === "select" || kind === "readByShortId" || kind === "search";
}

/** A command, classified in view of the one before it. */
export interface Step {
  readonly command: Uint8Array;
  readonly kind: Kind;
  /** How many GET RESPONSEs in a row end with this step. */
  readonly fetches: number;
}

/** A GET RESPONSE may go ahead only straight behind a command of its class that may too. */
export function stepAfter(last: Step | undefined, command: Uint8Array): Step {
  const kind = kindOf(command);
  if (kind !== "getResponse") return { command, kind, fetches: 0 };
  const continues = last !== undefined && canReadAhead(last.kind) &&
    last.command[0] === command[0] && last.fetches < MAX_FETCHES;
  return continues
    ? { command, kind, fetches: last.fetches + 1 }
    : { command, kind: "stays", fetches: 0 };
}
