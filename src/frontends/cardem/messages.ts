// The USB messages of the cardem firmware. All numbers are little-endian.
// Header: class u8, type u8, sequence u8, slot u8, reserved u16, length u16 (with the header).

import type { Lines } from "../../rspro/messages.ts";
import type { Generation } from "./quirks.ts";

export const HEADER_SIZE = 8;
/** The firmware's buffers hold no more. */
export const MAX_MESSAGE_SIZE = 280;

/** Class << 8 | type. */
const TX_DATA = 0x0101;
const SET_ATR = 0x0102;
const STATUS = 0x0104;
const CARD_INSERT = 0x0105;
const RX_DATA = 0x0106;
const PTS = 0x0107;
const CONFIG = 0x0108;
const MODEM_RESET = 0x0201;
const SIM_SELECT = 0x0202;
const HIGHEST_CLASS = 3;

/** Flags of TX_DATA and RX_DATA. */
const IS_HEADER = 1;
const IS_FINAL = 2;
const THEN_SEND = 4;
const THEN_RECEIVE = 8;
/** Flags u32 and length u16. */
const DATA_OFFSET = HEADER_SIZE + 6;

/** Flags of STATUS. */
const VCC = 0x01;
const CLOCK = 0x02;
const RESET = 0x10;

/** The body of CONFIG; 0.8 lacks the last byte. */
const CONFIG_SIZE = 6;
/** A PTS message pads the request to this size. */
const MAX_PPS_SIZE = 6;
const PPS1_PRESENT = 0x10;
const NULL_BYTE = 0x60;
const STATUS_ON_INTERRUPT = 1;
const POLARITY_GIVEN = 2;
const RESET_PULSE = 2;
const RESET_PULSE_MS = 300;

/** What a board says. */
export type BoardMessage =
  | { kind: "header"; header: Uint8Array }
  | { kind: "data"; data: Uint8Array; final: boolean }
  /** `speed` has the indexes of F and D, as TA1 has. */
  | { kind: "status"; lines: Lines; speed?: number }
  | { kind: "pts"; request: Uint8Array }
  | { kind: "config"; generation: Generation }
  | { kind: "other"; type: string }
  | { kind: "bad"; reason: string };

/** The size that a message starting at `at` claims, or undefined if none can start there. */
export function claimedSize(bytes: Uint8Array, at: number): number | undefined {
  if (bytes.length - at < HEADER_SIZE || bytes[at] > HIGHEST_CLASS) return undefined;
  const size = bytes[at + 6] | bytes[at + 7] << 8;
  return size >= HEADER_SIZE && size <= MAX_MESSAGE_SIZE ? size : undefined;
}

/** Reads the whole message from `at` to `end`, sharing no memory with `bytes`. */
export function decodeMessage(bytes: Uint8Array, at: number, end: number): BoardMessage {
  const body = at + HEADER_SIZE;
  const flags = bytes[body];
  switch (bytes[at] << 8 | bytes[at + 1]) {
    case RX_DATA: {
      const start = at + DATA_OFFSET;
      if (start > end || (bytes[start - 2] | bytes[start - 1] << 8) !== end - start) {
        return { kind: "bad", reason: "the two lengths of an RX_DATA disagree" };
      }
      const data = bytes.slice(start, end);
      if (!(flags & IS_HEADER)) return { kind: "data", data, final: (flags & IS_FINAL) !== 0 };
      if (data.length === 5) return { kind: "header", header: data };
      return { kind: "bad", reason: `a command's header has ${data.length} bytes` };
    }
    case STATUS: {
      if (body + 4 > end) return { kind: "bad", reason: "a STATUS has no flags" };
      const set = (flag: number): boolean => (flags & flag) !== 0;
      const lines = { resetActive: set(RESET), vccPresent: set(VCC), clkActive: set(CLOCK) };
      const speed = body + 8 > end ? undefined : bytes[body + 6] << 4 | bytes[body + 7];
      return { kind: "status", lines, speed };
    }
    case PTS: {
      const length = Math.min(bytes[body], MAX_PPS_SIZE);
      return { kind: "pts", request: bytes.slice(body + 1, Math.min(end, body + 1 + length)) };
    }
    case CONFIG:
      return { kind: "config", generation: end - body < CONFIG_SIZE ? "0.8" : "0.9" };
    default:
      return { kind: "other", type: `${bytes[at]}/${bytes[at + 1]}` };
  }
}

/** The F and D that a PPS request asks for, as TA1 has them. */
export function requestedSpeed([, format, speed]: Uint8Array): number | undefined {
  return format & PPS1_PRESENT ? speed : undefined;
}

function emptyMessage(type: number, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  bytes[0] = type >> 8;
  bytes[1] = type;
  bytes[6] = size;
  bytes[7] = size >> 8;
  return bytes;
}

function message(type: number, ...body: number[]): Uint8Array {
  const bytes = emptyMessage(type, HEADER_SIZE + body.length);
  bytes.set(body, HEADER_SIZE);
  return bytes;
}

/** `first` is required: the firmware does not check for an empty TX_DATA. */
function txData(flags: number, first: number, restLength: number): Uint8Array {
  const bytes = emptyMessage(TX_DATA, DATA_OFFSET + 1 + restLength);
  bytes[HEADER_SIZE] = flags;
  bytes[DATA_OFFSET - 2] = 1 + restLength;
  bytes[DATA_OFFSET - 1] = (1 + restLength) >> 8;
  bytes[DATA_OFFSET] = first;
  return bytes;
}

/** The procedure byte that makes the modem send its data. */
export function requestData(ins: number): Uint8Array {
  return txData(THEN_RECEIVE, ins, 0);
}

/** The procedure byte and the card's data. */
export function sendData(ins: number, data: Uint8Array): Uint8Array {
  const bytes = txData(THEN_SEND, ins, data.length);
  bytes.set(data, DATA_OFFSET + 1);
  return bytes;
}

/** The procedure byte that only asks the modem to wait. */
export function sendNull(): Uint8Array {
  return txData(THEN_SEND, NULL_BYTE, 0);
}

/** A NULL byte after which the board takes the command for finished, and sends no more of them. */
export function endWithNull(): Uint8Array {
  return txData(THEN_SEND | IS_FINAL, NULL_BYTE, 0);
}

/** The status word that ends a command. */
export function sendStatusWord(sw: number): Uint8Array {
  const bytes = txData(THEN_SEND | IS_FINAL, sw >> 8, 1);
  bytes[DATA_OFFSET + 1] = sw;
  return bytes;
}

/** Turns status reports on; `presenceLevel` is that of the presence pin with a card in. */
export function configure(presenceLevel?: number): Uint8Array {
  const polarity = presenceLevel === undefined ? 0 : POLARITY_GIVEN | presenceLevel;
  return message(CONFIG, STATUS_ON_INTERRUPT, 0, 0, 0, 0, polarity);
}

/** Asks for a STATUS on the bulk endpoint, in order with the modem's data. */
export const STATUS_REQUEST: Uint8Array = message(STATUS);

export function setAtr(atr: Uint8Array): Uint8Array {
  return message(SET_ATR, atr.length, ...atr);
}

export function setCardInserted(inserted: boolean): Uint8Array {
  return message(CARD_INSERT, Number(inserted));
}

export function selectSim(which: "remote" | "local"): Uint8Array {
  return message(SIM_SELECT, Number(which === "remote"));
}

export function resetModem(): Uint8Array {
  return message(MODEM_RESET, RESET_PULSE, RESET_PULSE_MS & 0xff, RESET_PULSE_MS >> 8);
}
