// IP addresses as RSPRO carries them.

import { ipBytes, ipText } from "../net/address.ts";
import type { IpAddress } from "./messages.ts";

/** The usual text of an address from the wire; undefined for an unknown family. */
export function formatIp(ip: IpAddress): string | undefined {
  return ip.kind === "unknown" ? undefined : ipText(ip.body);
}

/** The wire form of a socket's address. */
export function parseIp(text: string): IpAddress {
  const body = ipBytes(text);
  return { kind: body.length === 4 ? "ipv4" : "ipv6", body };
}
