// TCP_QUICKACK, which Deno has no API for. The numbers are Linux's, on both architectures.

export const CONSTANTS = { AF_INET: 2, AF_INET6: 10, IPPROTO_TCP: 6, TCP_QUICKACK: 12 } as const;
/** The family and the port are at the same places in an IPv4 address, which is shorter. */
export const SOCKADDR_IN6 = { sin6_family: 0, sin6_port: 2, sizeof: 28 } as const;

const SYMBOLS = {
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getpeername: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
} as const;
const ON = Int32Array.of(1);

let library: Deno.DynamicLibrary<typeof SYMBOLS> | undefined;

function libc(): Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] {
  return (library ??= Deno.dlopen("libc.so.6", SYMBOLS)).symbols;
}

function portOf(fd: number, end: "getsockname" | "getpeername"): number | undefined {
  const address = new Uint8Array(SOCKADDR_IN6.sizeof);
  if (libc()[end](fd, address, Uint32Array.of(address.length)) !== 0) return undefined;
  const view = new DataView(address.buffer);
  const family = view.getUint16(SOCKADDR_IN6.sin6_family, true);
  const isIp = family === CONSTANTS.AF_INET || family === CONSTANTS.AF_INET6;
  return isIp ? view.getUint16(SOCKADDR_IN6.sin6_port) : undefined;
}

/** Deno does not tell a socket's descriptor, so it is looked for among those of the process. */
function findSocket(localPort: number, remotePort: number): number | undefined {
  try {
    return Array.from(Deno.readDirSync("/proc/self/fd"), ({ name }) => Number(name)).find((fd) =>
      portOf(fd, "getsockname") === localPort && portOf(fd, "getpeername") === remotePort
    );
  } catch {
    return undefined;
  }
}

/**
 * A function that makes this open connection acknowledge what it has received, at once. It does
 * nothing if the socket cannot be found, as when /proc is hidden or descriptors have run out.
 */
export function quickAck(localPort: number, remotePort: number): () => void {
  const fd = findSocket(localPort, remotePort);
  if (fd === undefined) return () => {};
  return () => void libc().setsockopt(fd, CONSTANTS.IPPROTO_TCP, CONSTANTS.TCP_QUICKACK, ON, 4);
}
