// IPA framing: a 16-bit length, a stream byte, then the payload.

import { DecodeError } from "./ber.ts";
import { decodePdu, encodePdu, type Message, type Pdu, PROTOCOL_VERSION } from "./messages.ts";

const HEADER = 3;
const STREAM_OSMO = 0xee;
const STREAM_CONTROL = 0xfe;
const EXTENSION_RSPRO = 0x07;

/** Messages of the control stream. */
export const PING = 0x00;
export const PONG = 0x01;
export const ID_ACK = 0x06;

/** What one frame held. */
export type Frame =
  | { kind: "pdu"; pdu: Pdu }
  | { kind: "control"; type: number }
  /** Meant as RSPRO, but unreadable. */
  | { kind: "garbled"; reason: string }
  /** Of another protocol. */
  | { kind: "foreign"; stream: number };

/** The frame of a message. */
export function messageFrame(msg: Message, tag = 0): Uint8Array {
  const frame = encodePdu({ version: PROTOCOL_VERSION, tag, msg }, HEADER + 1);
  frame[0] = (frame.length - HEADER) >> 8;
  frame[1] = frame.length - HEADER;
  frame[2] = STREAM_OSMO;
  frame[3] = EXTENSION_RSPRO;
  return frame;
}

/** The frame of a PING, PONG or ID_ACK. */
export function controlFrame(type: number): Uint8Array {
  return Uint8Array.of(0, 1, STREAM_CONTROL, type);
}

/** Cuts a byte stream into frames. Holds at most one unfinished frame, so 65,537 bytes. */
export class FrameReader {
  #partial: Uint8Array | undefined;
  #held = 0;

  /** The frames that the first `length` bytes of `chunk` complete. Keeps no reference to it. */
  push(chunk: Uint8Array, length = chunk.length): Frame[] {
    const frames: Frame[] = [];
    let at = 0;
    while (at < length) {
      if (!this.#partial && length - at >= HEADER && at + frameSize(chunk, at) <= length) {
        frames.push(readFrame(chunk, at));
        at += frameSize(chunk, at);
        continue;
      }
      let partial = this.#partial ?? new Uint8Array(HEADER);
      const count = Math.min(partial.length - this.#held, length - at);
      partial.set(chunk.subarray(at, at += count), this.#held);
      this.#held += count;
      if (this.#held === HEADER) {
        const header = partial;
        partial = new Uint8Array(frameSize(header, 0));
        partial.set(header);
      }
      this.#partial = partial;
      if (this.#held === partial.length) {
        frames.push(readFrame(partial, 0));
        this.#partial = undefined;
        this.#held = 0;
      }
    }
    return frames;
  }
}

function frameSize(bytes: Uint8Array, at: number): number {
  return HEADER + (bytes[at] << 8 | bytes[at + 1]);
}

function readFrame(bytes: Uint8Array, at: number): Frame {
  const stream = bytes[at + 2];
  const start = at + HEADER;
  const end = at + frameSize(bytes, at);
  if (start < end && stream === STREAM_CONTROL) return { kind: "control", type: bytes[start] };
  if (start === end || stream !== STREAM_OSMO || bytes[start] !== EXTENSION_RSPRO) {
    return { kind: "foreign", stream };
  }
  try {
    return { kind: "pdu", pdu: decodePdu(bytes, start + 1, end) };
  } catch (error) {
    if (error instanceof DecodeError) return { kind: "garbled", reason: error.message };
    throw error;
  }
}
