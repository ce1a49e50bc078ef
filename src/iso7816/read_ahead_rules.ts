// What each command does to a card's position, and so whether it may be sent ahead.
// The commands are those of ETSI TS 102 221 clause 11 and 3GPP TS 51.011 clause 9.

import { CLASS_GSM, HEADER_LENGTH, INS } from "./tpdu.ts";

/** The commands that may be sent ahead or repeated. None of them changes what a card stores. */
export type ReadAheadKind = "select" | "read" | "search" | "getResponse";

export type Kind =
  | ReadAheadKind
  /** A SELECT by AID. */
  | "selectApplication"
  | "manageChannel"
  /** It presents a local PIN, which the card forgets when the PIN's directory is left. */
  | "localPin"
  /** It may change the current file or the record pointer, but not the directory. */
  | "movesInDirectory"
  /** It may change the card, but leaves the position alone. */
  | "stays"
  | "unknown";

const SEARCH_RECORD = 0xa2;
const UPDATE_BINARY = 0xd6;
const UPDATE_RECORD = 0xdc;
const INCREASE = 0x32;
/** VERIFY (in both forms), CHANGE, DISABLE, ENABLE and UNBLOCK PIN. */
const PIN_COMMANDS = [0x20, 0x21, 0x24, 0x26, 0x28, 0x2c];
/** GET IDENTITY, GET CHALLENGE, AUTHENTICATE, the toolkit, TERMINAL CAPABILITY, STATUS and SLEEP. */
const STAYING = [0x78, 0x84, 0x88, 0x89, 0x10, 0x12, 0x14, 0xc2, 0xaa, 0xf2, 0xfa];
/** A record command's P2 that names a record of the current file by its number. */
const BY_NUMBER = 0x04;
const SEARCH_BACKWARDS = 0x05;
const MAX_PATH_BYTES = 16;
/** A listed command and the GET RESPONSEs that belong to it. A fourth of those is not listed. */
const MAX_DIALOGUE = 4;

/** A standard or GSM class, without secure messaging or command chaining. */
function isPlain(cla: number): boolean {
  return cla <= 0x03 || (cla & 0xf0) === 0x40 || cla === CLASS_GSM;
}

/** The class of STATUS, INCREASE and the toolkit, without secure messaging. */
function isPlainProprietary(cla: number): boolean {
  return (cla & 0xfc) === 0x80 || (cla & 0xf0) === 0xc0;
}

/** The file ids that a SELECT names, in hex. */
export function fileIds(select: Uint8Array): string[] {
  return select.subarray(HEADER_LENGTH).toHex().match(/..../g) ?? [];
}

function isListedSelect(command: Uint8Array): boolean {
  const [, , p1, p2, length] = command;
  const isId = p1 === 0x00 && length <= 2;
  const isPath = p1 === 0x08 && length > 0 && length <= MAX_PATH_BYTES;
  return (isId || isPath) && length % 2 === 0 && command.length === HEADER_LENGTH + length &&
    (p2 & ~0x0c) === 0 &&
    // Cards give these ids to their applications. Selecting one can change what 7FFF stands for.
    !fileIds(command).some((id) => /^7ff[^f]/.test(id));
}

function isListedSearch(command: Uint8Array): boolean {
  const [cla, , p1, p2, length] = command;
  return cla !== CLASS_GSM && p1 !== 0 && (p2 === BY_NUMBER || p2 === SEARCH_BACKWARDS) &&
    length > 0 && command.length === HEADER_LENGTH + length &&
    // Any other pattern could be a name or a phone number, which must not be learnt.
    command.subarray(HEADER_LENGTH).every((byte) => byte === 0x00 || byte === 0xff);
}

/** Classifies a command. Whatever is in doubt is "unknown". */
export function kindOf(command: Uint8Array): Kind {
  const [cla, ins, p1, p2] = command;
  const hasData = command.length > HEADER_LENGTH;
  if (command.length < HEADER_LENGTH) return "unknown";
  if (ins === INS.select && p1 === 0x04) return "selectApplication";
  if (PIN_COMMANDS.includes(ins) && p2 >= 0x80 && hasData) return "localPin";
  if (!isPlain(cla) && !isPlainProprietary(cla)) return "unknown";
  if (STAYING.includes(ins)) return "stays";
  if (ins === INCREASE) return "movesInDirectory";
  if (!isPlain(cla)) return "unknown";

  const hasShortFileId = p1 >= 0x80;
  switch (ins) {
    case INS.select:
      return isListedSelect(command) ? "select" : "unknown";
    case INS.readBinary:
      return hasShortFileId || hasData ? "movesInDirectory" : "read";
    case INS.readRecord:
      if (p2 !== BY_NUMBER || hasData) return "movesInDirectory";
      return p1 === 0 ? "stays" : "read";
    case SEARCH_RECORD:
      return isListedSearch(command) ? "search" : "movesInDirectory";
    case INS.getResponse:
      return hasData || p1 !== 0 || p2 !== 0 ? "stays" : "getResponse";
    case UPDATE_BINARY:
      return hasShortFileId ? "movesInDirectory" : "stays";
    case UPDATE_RECORD:
      return p2 === BY_NUMBER ? "stays" : "movesInDirectory";
    case INS.manageChannel:
      return "manageChannel";
    default:
      return PIN_COMMANDS.includes(ins) ? "stays" : "unknown";
  }
}

export function canReadAhead(kind: Kind): kind is ReadAheadKind {
  return kind === "select" || kind === "read" || kind === "search" || kind === "getResponse";
}

/** Whether a listed command changes the position. */
export function moves(kind: Kind): boolean {
  return kind === "select" || kind === "search";
}

/** A command at its place in the order. */
export interface Step {
  readonly command: Uint8Array;
  readonly kind: Kind;
  /** How many GET RESPONSEs in a row end with this step. */
  readonly fetches: number;
}

/** A GET RESPONSE counts as listed only behind a listed command of its own class. */
export function stepAfter(last: Step | undefined, command: Uint8Array): Step {
  const kind = kindOf(command);
  if (kind !== "getResponse") return { command, kind, fetches: 0 };
  const continues = last !== undefined && canReadAhead(last.kind) &&
    last.command[0] === command[0] &&
    last.fetches + 1 < MAX_DIALOGUE;
  return continues
    ? { command, kind, fetches: last.fetches + 1 }
    : { command, kind: "stays", fetches: 0 };
}
