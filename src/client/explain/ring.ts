// The latest events of one slot, packed into a ring buffer of a fixed size. A new record overwrites
// the oldest, and writing one allocates nothing. Masked data is never copied in: only its length is.
//
// A record is a header and then, back to back, the path of the file, the stored bytes of the command
// (or of the ATR, the PPS or the lines), and those of the response.

import { type Application, APPLICATIONS } from "../../iso7816/file_names.ts";
import { HEADER_LENGTH, MAX_COMMAND_LENGTH, MAX_RESPONSE_LENGTH } from "../../iso7816/tpdu.ts";
import { type Failure, FAILURE_TEXT, type Outcome } from "../session_types.ts";

/** A power of two, so that a mask wraps an offset. */
export const RING_BYTES = 32 * 1024;
const MASK = RING_BYTES - 1;
const STATUS_WORD_LENGTH = 2;

const KINDS = ["command", "inserted", "removed", "atr", "lines", "pps"] as const;
const FAILURES = Object.keys(FAILURE_TEXT) as Failure[];

/** Where the fields of a record's header are. */
const FIELD = {
  time: 0,
  durationMs: 8,
  length: 12,
  commandLength: 14,
  commandStored: 16,
  responseLength: 18,
  kind: 20,
  /** 0, or 1 more than the index in FAILURES. */
  failure: 21,
  application: 22,
  pathLength: 23,
} as const;
const RECORD_HEADER = 24;

/** An event that is no command. */
export type SignalKind = Exclude<typeof KINDS[number], "command">;

/** A command and its outcome, on their way into the ring. */
export interface Exchange {
  sentAt: number;
  command: Uint8Array;
  hidesCommand: boolean;
  outcome: Outcome;
  hidesResponse: boolean;
  application: Application;
  /** Empty if the command touched no file, or that is in doubt. */
  path: string;
}

/** An event as it is read back. */
export interface RingRecord {
  kind: typeof KINDS[number];
  time: number;
  durationMs: number;
  /** Of a masked command, only its header. */
  bytes: Uint8Array;
  commandLength: number;
  /** Of a masked response, only its status word. */
  response: Uint8Array;
  responseLength: number;
  failure: Failure | undefined;
  application: Application;
  path: string;
}

const NO_BYTES = new Uint8Array(0);
// Writing never yields, so all rings can share one scratch header.
const scratch = new Uint8Array(RECORD_HEADER);
const header = new DataView(scratch.buffer);

/** How many of a command's bytes may be kept. */
function storedOfCommand({ command, hidesCommand }: Exchange): number {
  return Math.min(command.length, hidesCommand ? HEADER_LENGTH : MAX_COMMAND_LENGTH);
}

/** The record of a command without an answer, for keeping outside a ring. */
export function recordOf(exchange: Exchange, now: number): RingRecord {
  const { sentAt, command, outcome, application, path } = exchange;
  return {
    kind: "command",
    time: sentAt,
    durationMs: now - sentAt,
    bytes: command.slice(0, storedOfCommand(exchange)),
    commandLength: Math.min(command.length, MAX_COMMAND_LENGTH),
    response: NO_BYTES,
    responseLength: 0,
    failure: typeof outcome === "string" ? outcome : undefined,
    application,
    path,
  };
}

export class Ring {
  readonly #bytes = new Uint8Array(RING_BYTES);
  /** Where the oldest record begins, and where the next one will. */
  #start = 0;
  #end = 0;
  #used = 0;

  addSignal(kind: SignalKind, time: number, bytes: Uint8Array = NO_BYTES): void {
    scratch.fill(0);
    header.setUint16(FIELD.commandStored, bytes.length);
    this.#begin(KINDS.indexOf(kind), time, bytes.length);
    this.#put(bytes, 0, bytes.length);
  }

  addExchange(exchange: Exchange, now: number): void {
    const { sentAt, command, outcome, path } = exchange;
    const response = typeof outcome === "string" ? NO_BYTES : outcome;
    const commandLength = Math.min(command.length, MAX_COMMAND_LENGTH);
    const commandStored = storedOfCommand(exchange);
    const responseStored = exchange.hidesResponse || response.length > MAX_RESPONSE_LENGTH
      ? Math.min(response.length, STATUS_WORD_LENGTH)
      : response.length;
    header.setFloat32(FIELD.durationMs, now - sentAt);
    header.setUint16(FIELD.commandLength, commandLength);
    header.setUint16(FIELD.commandStored, commandStored);
    header.setUint16(FIELD.responseLength, response.length);
    scratch[FIELD.failure] = typeof outcome === "string" ? FAILURES.indexOf(outcome) + 1 : 0;
    scratch[FIELD.application] = APPLICATIONS.indexOf(exchange.application);
    scratch[FIELD.pathLength] = path.length;
    this.#begin(KINDS.indexOf("command"), sentAt, path.length + commandStored + responseStored);
    for (let i = 0; i < path.length; i++) this.#bytes[(this.#end + i) & MASK] = path.charCodeAt(i);
    this.#end = (this.#end + path.length) & MASK;
    this.#put(command, 0, commandStored);
    this.#put(response, response.length - responseStored, response.length);
  }

  /** All that the ring holds, in the order in which it was added. */
  records(): RingRecord[] {
    const bytes = new Uint8Array(this.#used).map((_, i) => this.#bytes[(this.#start + i) & MASK]);
    const records: RingRecord[] = [];
    for (let at = 0; at < bytes.length;) {
      const fields = new DataView(bytes.buffer, at);
      const pathAt = at + RECORD_HEADER;
      const commandAt = pathAt + fields.getUint8(FIELD.pathLength);
      const responseAt = commandAt + fields.getUint16(FIELD.commandStored);
      at += fields.getUint16(FIELD.length);
      records.push({
        kind: KINDS[fields.getUint8(FIELD.kind)],
        time: fields.getFloat64(FIELD.time),
        durationMs: fields.getFloat32(FIELD.durationMs),
        bytes: bytes.subarray(commandAt, responseAt),
        commandLength: fields.getUint16(FIELD.commandLength),
        response: bytes.subarray(responseAt, at),
        responseLength: fields.getUint16(FIELD.responseLength),
        failure: FAILURES[fields.getUint8(FIELD.failure) - 1],
        application: APPLICATIONS[fields.getUint8(FIELD.application)],
        path: String.fromCharCode(...bytes.subarray(pathAt, commandAt)),
      });
    }
    return records;
  }

  /** Drops old records until a new one fits, and writes its header, which `scratch` holds. */
  #begin(kind: number, time: number, bodyLength: number): void {
    const length = RECORD_HEADER + bodyLength;
    while (this.#used + length > RING_BYTES) {
      const at = this.#start + FIELD.length;
      const oldest = this.#bytes[at & MASK] << 8 | this.#bytes[(at + 1) & MASK];
      this.#start = (this.#start + oldest) & MASK;
      this.#used -= oldest;
    }
    this.#used += length;
    header.setFloat64(FIELD.time, time);
    header.setUint16(FIELD.length, length);
    scratch[FIELD.kind] = kind;
    this.#put(scratch, 0, RECORD_HEADER);
  }

  #put(source: Uint8Array, from: number, to: number): void {
    const bytes = this.#bytes;
    let end = this.#end;
    for (let i = from; i < to; i++, end = (end + 1) & MASK) bytes[end] = source[i];
    this.#end = end;
  }
}
