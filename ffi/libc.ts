// The few calls of the C library that Deno has no API for. The numbers are Linux's, on both
// architectures; a test holds them against the headers.

export const CONSTANTS = {
  AF_INET: 2,
  SOCK_STREAM: 1,
  SOCK_CLOEXEC: 0x80000,
  SOL_SOCKET: 1,
  SO_REUSEPORT: 15,
  POLLOUT: 4,
  RLIMIT_NOFILE: 7,
  SEEK_SET: 0,
  SEEK_CUR: 1,
  SEEK_END: 2,
} as const;

export const SOCKADDR_IN = { sin_family: 0, sin_port: 2, sin_addr: 4, sizeof: 16 } as const;

const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  setrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  lseek: { parameters: ["i32", "i64", "i32"], result: "i64" },
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  malloc_trim: { parameters: ["usize"], result: "i32" },
} as const;

let library: Deno.DynamicLibrary<typeof SYMBOLS> | undefined;

function libc(): Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] {
  return (library ??= Deno.dlopen("libc.so.6", SYMBOLS)).symbols;
}

/** Whether a write to `fd` would return at once, if only with an error. */
export function isWritable(fd: number): boolean {
  // A struct pollfd: the descriptor, then the events in the low half of the next word.
  return libc().poll(Int32Array.of(fd, CONSTANTS.POLLOUT), 1n, 0) > 0;
}

/**
 * Takes back the last `count` bytes that were written to `fd`. False if it is no regular file, or if
 * they are not at its end, as when another process has written there since.
 */
export function cutFileEnd(fd: number, count: number): boolean {
  const { lseek, ftruncate } = libc();
  const position = lseek(fd, 0n, CONSTANTS.SEEK_CUR), cut = position - BigInt(count);
  if (cut < 0n) return false;
  const isCut = lseek(fd, 0n, CONSTANTS.SEEK_END) === position && ftruncate(fd, cut) === 0;
  lseek(fd, isCut ? cut : position, CONSTANTS.SEEK_SET);
  return isCut;
}

/**
 * Keeps anyone from listening on a TCP port of 127.0.0.1, without listening on it, until we exit.
 * Processes of one user can all reserve the same port. False if somebody else has it.
 */
export function reserveLoopbackPort(port: number): boolean {
  const { AF_INET, SOCK_STREAM, SOCK_CLOEXEC, SOL_SOCKET, SO_REUSEPORT } = CONSTANTS;
  const address = new Uint8Array(SOCKADDR_IN.sizeof);
  const view = new DataView(address.buffer);
  view.setUint16(SOCKADDR_IN.sin_family, AF_INET, true);
  view.setUint16(SOCKADDR_IN.sin_port, port);
  address.set([127, 0, 0, 1], SOCKADDR_IN.sin_addr);

  const fd = libc().socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (fd < 0) return false;
  libc().setsockopt(fd, SOL_SOCKET, SO_REUSEPORT, Int32Array.of(1), 4);
  if (libc().bind(fd, address, address.length) === 0) return true;
  libc().close(fd);
  return false;
}

/** Returns the free pages of the C heap to the kernel. */
export function trimHeap(): void {
  libc().malloc_trim(0n);
}

/** Raises the soft limit on open files to the hard one. */
export function raiseOpenFileLimit(): void {
  // A struct rlimit: the soft limit, then the hard one.
  const limits = new BigUint64Array(2);
  if (libc().getrlimit(CONSTANTS.RLIMIT_NOFILE, limits) !== 0 || limits[0] === limits[1]) return;
  limits[0] = limits[1];
  libc().setrlimit(CONSTANTS.RLIMIT_NOFILE, limits);
}
