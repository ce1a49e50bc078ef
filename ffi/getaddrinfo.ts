// Host names through the C library, so that /etc/hosts and nsswitch.conf count. Deno looks names up
// only as a part of connecting. A test holds the numbers against the headers.

export const CONSTANTS = { SOCK_STREAM: 1, NI_NUMERICHOST: 1, NI_MAXHOST: 1025 } as const;
export const ADDRINFO = { ai_socktype: 8, ai_addrlen: 16, ai_addr: 24, ai_next: 40, sizeof: 48 };

const SYMBOLS = {
  getaddrinfo: {
    parameters: ["buffer", "pointer", "buffer", "buffer"],
    result: "i32",
    nonblocking: true,
  },
  getnameinfo: {
    parameters: ["pointer", "u32", "buffer", "u32", "pointer", "u32", "i32"],
    result: "i32",
  },
  freeaddrinfo: { parameters: ["pointer"], result: "void" },
  gai_strerror: { parameters: ["i32"], result: "pointer" },
} as const;

let library: Deno.DynamicLibrary<typeof SYMBOLS> | undefined;
/** The buffers of calls under way. C knows them only by address, so they must not be collected. */
const inUse = new Set<ArrayBufferView[]>();

/** The IP addresses of a name, best first. Holds one of the runtime's blocking threads meanwhile. */
export async function getAddresses(name: string): Promise<string[]> {
  const libc = (library ??= Deno.dlopen("libc.so.6", SYMBOLS)).symbols;
  const node = new TextEncoder().encode(`${name}\0`);
  const hints = new Int32Array(new ArrayBuffer(ADDRINFO.sizeof));
  hints[ADDRINFO.ai_socktype / 4] = CONSTANTS.SOCK_STREAM;
  const result = new BigUint64Array(new ArrayBuffer(8));
  const buffers = [node, hints, result];
  inUse.add(buffers);
  const code = await libc.getaddrinfo(node, null, hints, result);
  inUse.delete(buffers);
  if (code !== 0) throw new Error(Deno.UnsafePointerView.getCString(libc.gai_strerror(code)!));

  const first = Deno.UnsafePointer.create(result[0]);
  const addresses: string[] = [];
  const text = new Uint8Array(CONSTANTS.NI_MAXHOST);
  for (let entry = first; entry;) {
    const view = new Deno.UnsafePointerView(entry);
    const socketAddress = view.getPointer(ADDRINFO.ai_addr);
    const length = view.getUint32(ADDRINFO.ai_addrlen);
    const flags = CONSTANTS.NI_NUMERICHOST;
    if (libc.getnameinfo(socketAddress, length, text, text.length, null, 0, flags) === 0) {
      addresses.push(new TextDecoder().decode(text.subarray(0, text.indexOf(0))));
    }
    entry = view.getPointer(ADDRINFO.ai_next);
  }
  libc.freeaddrinfo(first);
  return addresses;
}
