// The classic pcap format, holding each GSMTAP packet in UDP over IPv4, where Wireshark looks for it.

import { GSMTAP_PORT } from "./gsmtap.ts";

const MAGIC = 0xa1b2c3d4;
const LINKTYPE_RAW = 101;
const RECORD_HEADER = 16;
const IP_HEADER = 20;
const UDP_HEADER = 8;
const UDP = 17;

/** The start of a capture file. */
export function fileHeader(): Uint8Array {
  const view = new DataView(new ArrayBuffer(24));
  view.setUint32(0, MAGIC, true);
  view.setUint16(4, 2, true);
  view.setUint16(6, 4, true);
  view.setUint32(16, 0xffff, true);
  view.setUint32(20, LINKTYPE_RAW, true);
  return new Uint8Array(view.buffer);
}

/** The slot that a packet belongs to. It comes from 127.1.x.y for client x * 256 + y, port 50000 + slot. */
export interface Source {
  clientId: number;
  slotNr: number;
}

/** One packet's record; `timeMs` counts from 1970. */
export function record(packet: Uint8Array, source: Source, timeMs: number): Uint8Array {
  const length = IP_HEADER + UDP_HEADER + packet.length;
  const bytes = new Uint8Array(RECORD_HEADER + length);
  const view = new DataView(bytes.buffer);
  [Math.floor(timeMs / 1000), timeMs % 1000 * 1000, length, length]
    .forEach((value, i) => view.setUint32(4 * i, value, true));

  const ip = [0x4500, length, 0, 0, 64 << 8 | UDP, 0, 0x7f01, source.clientId, 0x7f00, 0x0001];
  ip[5] = 0xffff - ip.reduce((sum, word) => sum + word) % 0xffff;
  const udp = [50_000 + source.slotNr, GSMTAP_PORT, length - IP_HEADER, 0];
  [...ip, ...udp].forEach((word, i) => view.setUint16(RECORD_HEADER + 2 * i, word));
  bytes.set(packet, bytes.length - packet.length);
  return bytes;
}
