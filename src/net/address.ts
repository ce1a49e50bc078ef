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
  // No top-level domain is a number, so this can only be a mistyped address.
  const isNumeric = /^[\d.]+$/.test(host);
  if (isNumeric && !URL.canParse(`http://${host}`)) {
    throw new Error("expected an IPv4 address, which is four numbers of 0-255");
  }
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

/** Whether `host` is an IP address rather than a name. */
export function isIpAddress(host: string): boolean {
  return /^\d+(\.\d+){3}$|:/.test(host);
}

/** Whether an IP address can be reached from this host only. */
export function isLoopback(address: string): boolean {
  return /^(::ffff:)?127\.|^::1$/.test(address);
}

/** The 4 or 16 bytes of an IP address. An IPv4-mapped address becomes IPv4. */
export function ipBytes(text: string): Uint8Array {
  const ipv4 = /^(?:::ffff:)?(\d+\.\d+\.\d+\.\d+)$/i.exec(text)?.[1];
  if (ipv4) return Uint8Array.from(ipv4.split("."), Number);
  const [head, tail = ""] = new URL(`http://[${text.replace(/%.*/, "")}]`).hostname.slice(1, -1)
    .split("::").map((half) => half.split(":").map((group) => group.padStart(4, "0")).join(""));
  return Uint8Array.fromHex(head + tail.padStart(32 - head.length, "0"));
}

/** The usual text of an IP address of 4 or 16 bytes. */
export function ipText(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join(".");
  const groups = bytes.toHex().replace(/(.{4})(?!$)/g, "$1:");
  return new URL(`http://[${groups}]`).hostname.slice(1, -1);
}
