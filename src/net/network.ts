import { ipBytes, isIpAddress, parseHost } from "./address.ts";

/** A range of IP addresses. */
export interface Network {
  bytes: Uint8Array;
  prefixBits: number;
}

/** Reads `10.1.0.0/16`, `fd00::/8`, or one address. */
export function parseNetwork(text: string): Network {
  const [, address = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const host = address && parseHost(address);
  if (!isIpAddress(host)) {
    throw new Error("expected an IP address or a network such as 10.1.0.0/16");
  }
  // Some programs read 010 as octal and some as decimal, and a guess could let strangers in.
  if (/^([\d.]*\.)?0\d+(\.|$)/.test(host)) {
    throw new Error("write its numbers without leading zeros");
  }
  const bytes = ipBytes(host);
  const prefixBits = bits === undefined ? bytes.length * 8 : Number(bits);
  if (prefixBits > bytes.length * 8) throw new Error(`its prefix is over ${bytes.length * 8} bits`);
  return { bytes, prefixBits };
}

/** Whether the IP address `host` lies in `network`. */
export function isInNetwork(host: string, { bytes, prefixBits }: Network): boolean {
  const address = ipBytes(host);
  const hostBits = BigInt(bytes.length * 8 - prefixBits);
  const prefixOf = (ip: Uint8Array): bigint => BigInt(`0x${ip.toHex()}`) >> hostBits;
  return address.length === bytes.length && prefixOf(address) === prefixOf(bytes);
}
