// The messages between the reader driver (ffi/driver/wire.c) and its helper. Each is
//
//   kind: u8, tag: u8, length: u16, number: u32, then `length` bytes; all big-endian.
//
//   From the driver                number          bytes
//   open, first and once           WIRE_VERSION    client id, slot and port (u16 each), host
//   powerDown, powerUp, reset      card
//   apdu                           card            the command APDU
//   ping
//
//   From the helper
//   ready, first and once          command timeout in seconds
//   failed, in place of ready
//   mapped, with the first map
//   insert and remove, in turn     card            the ATR, with insert
//   done or failed, to a request                   the response, with done for an apdu
//   pong, to a ping
//
// The driver has one request open at a time, and its answer echoes the tag. `card` counts
// insertions, so that a request which crosses a swap fails.

export const WIRE_VERSION = 2;
/** Version 1 lacks `mapped`. A pcscd that runs through an upgrade keeps its older driver. */
export const OLDEST_WIRE_VERSION = 1;
export const HEADER_BYTES = 8;
export const MAX_PAYLOAD_BYTES = 1024;

export const KIND = {
  open: 0x01,
  powerDown: 0x02,
  powerUp: 0x03,
  reset: 0x04,
  apdu: 0x05,
  ping: 0x06,
  ready: 0x81,
  insert: 0x82,
  remove: 0x83,
  done: 0x84,
  failed: 0x85,
  pong: 0x86,
  mapped: 0x87,
} as const;

/** The other side has sent what no driver sends. */
export class WireError extends Error {}

export interface RelayMessage {
  kind: number;
  tag: number;
  number: number;
  payload: Uint8Array;
}

/** A message's bytes. Fields left out are zero or empty. */
export function encodeMessage(
  { kind, tag = 0, number = 0, payload }: Partial<RelayMessage> & { kind: number },
): Uint8Array {
  const length = payload?.length ?? 0;
  const bytes = new Uint8Array(HEADER_BYTES + length);
  bytes.set([kind, tag, length >> 8, length, number >> 24, number >> 16, number >> 8, number]);
  if (payload) bytes.set(payload, HEADER_BYTES);
  return bytes;
}

/** Cuts a byte stream into messages. It buffers at most one. */
export class MessageReader {
  readonly #bytes = new Uint8Array(HEADER_BYTES + MAX_PAYLOAD_BYTES);
  readonly #view = new DataView(this.#bytes.buffer);
  #filled = 0;

  /** The messages that `chunk` completes. Throws at one that is too long. */
  *push(chunk: Uint8Array): Generator<RelayMessage> {
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + this.#end - this.#filled);
      this.#bytes.set(part, this.#filled);
      this.#filled += part.length;
      at += part.length;
      const end = this.#end;
      if (end > this.#bytes.length) {
        throw new WireError(`a message is longer than ${MAX_PAYLOAD_BYTES} bytes`);
      }
      if (this.#filled < end) continue;
      this.#filled = 0;
      yield {
        kind: this.#bytes[0],
        tag: this.#bytes[1],
        number: this.#view.getUint32(4),
        payload: this.#bytes.slice(HEADER_BYTES, end),
      };
    }
  }

  /** Where the message ends; until its header is complete, where that ends. */
  get #end(): number {
    return HEADER_BYTES + (this.#filled < HEADER_BYTES ? 0 : this.#view.getUint16(2));
  }
}
