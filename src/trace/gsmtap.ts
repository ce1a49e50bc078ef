export const GSMTAP_PORT = 4729;
const HEADER_LENGTH = 16;
const VERSION = 2;
const TYPE_SIM = 4;
const SUB_TYPES = { command: 0, atr: 1 } as const;

/** A destination for GSMTAP packets. It never throws, and never blocks its caller. */
export interface Tracer {
  write(packet: Uint8Array): void;
  close(): Promise<void>;
}

/** The packet for a command with its response. */
export function commandPacket(command: Uint8Array, response: Uint8Array): Uint8Array {
  const packet = emptyPacket("command", command.length + response.length);
  packet.set(command, HEADER_LENGTH);
  packet.set(response, HEADER_LENGTH + command.length);
  return packet;
}

/** The packet for an ATR. */
export function atrPacket(atr: Uint8Array): Uint8Array {
  const packet = emptyPacket("atr", atr.length);
  packet.set(atr, HEADER_LENGTH);
  return packet;
}

function emptyPacket(kind: keyof typeof SUB_TYPES, payloadLength: number): Uint8Array {
  const packet = new Uint8Array(HEADER_LENGTH + payloadLength);
  packet.set([VERSION, HEADER_LENGTH / 4, TYPE_SIM]);
  packet[12] = SUB_TYPES[kind];
  return packet;
}
