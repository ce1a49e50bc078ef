import type { IpAddress } from "./messages.ts";

/** A host name or address (IPv6 without brackets) and a port. */
export interface Address {
  host: string;
  port: number;
}

/** `host:port`, with brackets around an IPv6 address. */
export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Checks a host name or address as a user wrote it, and takes off IPv6 brackets. */
export function parseHost(text: string): string {
  const host = text.trim().replace(/^\[(.*)\]$/, "$1");
  const valid = host.includes(":")
    ? URL.canParse(`http://[${host.replace(/%[\w.-]+$/, "")}]`)
    : /^[\w.-]{1,253}$/.test(host);
  if (!valid) throw new Error("expected a host name or an IP address, without a port");
  return host;
}

/** Reads `HOST`, `HOST:PORT`, `[IPV6]:PORT` or a bare IPv6 address. */
export function parseAddress(text: string, defaultPort?: number): Address {
  const [, host = text, digits] = /^(\[.*\]|[^:]*):([^:]*)$/.exec(text.trim()) ?? [];
  const port = digits === undefined ? defaultPort : /^\d+$/.test(digits) ? Number(digits) : NaN;
  if (port === undefined || host === "") throw new Error("expected HOST:PORT, with the host");
  if (!(port >= 1 && port <= 0xffff)) throw new Error("the port must be 1-65535");
  return { host: parseHost(host), port };
}

/** The usual text of an address from the wire; undefined for an unknown family. */
export function formatIp(ip: IpAddress): string | undefined {
  if (ip.kind === "unknown") return undefined;
  if (ip.kind === "ipv4") return ip.body.join(".");
  const groups = ip.body.toHex().replace(/(.{4})(?!$)/g, "$1:");
  return new URL(`http://[${groups}]`).hostname.slice(1, -1);
}

/** The wire form of a socket's address. An IPv4-mapped address becomes IPv4. */
export function parseIp(text: string): IpAddress {
  const ipv4 = /^(?:::ffff:)?(\d+\.\d+\.\d+\.\d+)$/i.exec(text)?.[1];
  if (ipv4) return { kind: "ipv4", body: Uint8Array.from(ipv4.split("."), Number) };
  const [head, tail = ""] = new URL(`http://[${text.replace(/%.*/, "")}]`).hostname.slice(1, -1)
    .split("::").map((half) => half.split(":").map((group) => group.padStart(4, "0")).join(""));
  return { kind: "ipv6", body: Uint8Array.fromHex(head + tail.padStart(32 - head.length, "0")) };
}
