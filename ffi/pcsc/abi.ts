// The constants, structs and functions of pcsc-lite on 64-bit Linux, where LONG and DWORD have
// 8 bytes. Names are those of PCSC/pcsclite.h.

/** Constants. */
export const PCSC = {
  SCARD_SCOPE_SYSTEM: 2,
  SCARD_PROTOCOL_T0: 1,
  SCARD_PROTOCOL_T1: 2,
  SCARD_PROTOCOL_RAW: 4,
  SCARD_SHARE_EXCLUSIVE: 1,
  SCARD_SHARE_SHARED: 2,
  SCARD_SHARE_DIRECT: 3,
  SCARD_LEAVE_CARD: 0,
  SCARD_RESET_CARD: 1,
  SCARD_UNPOWER_CARD: 2,
  SCARD_STATE_PRESENT: 0x20,
  SCARD_STATE_EXCLUSIVE: 0x80,
  SCARD_STATE_INUSE: 0x100,
  SCARD_STATE_MUTE: 0x200,
  MAX_ATR_SIZE: 33,
  MAX_READERNAME: 128,
  SCARD_E_INVALID_PARAMETER: 0x80100004,
  SCARD_E_INSUFFICIENT_BUFFER: 0x80100008,
  SCARD_E_UNKNOWN_READER: 0x80100009,
  SCARD_E_SHARING_VIOLATION: 0x8010000b,
  SCARD_E_NO_SMARTCARD: 0x8010000c,
  SCARD_E_PROTO_MISMATCH: 0x8010000f,
  SCARD_E_NO_SERVICE: 0x8010001d,
  SCARD_E_SERVICE_STOPPED: 0x8010001e,
  SCARD_E_NO_READERS_AVAILABLE: 0x8010002e,
  SCARD_W_RESET_CARD: 0x80100068,
  SCARD_W_REMOVED_CARD: 0x80100069,
  SCARD_W_SECURITY_VIOLATION: 0x8010006a,
} as const;

/** The size and field offsets of each struct. */
export const PCSC_STRUCTS = {
  SCARD_READERSTATE: { sizeof: 80, szReader: 0, dwEventState: 24, cbAtr: 32, rgbAtr: 40 },
  SCARD_IO_REQUEST: { sizeof: 16, dwProtocol: 0, cbPciLength: 8 },
} as const;

/** Every call waits for pcscd, and so runs on another thread; see threads.ts. */
const call = <const P extends readonly Deno.NativeType[]>(
  ...parameters: P
): { parameters: P; result: "i64"; nonblocking: true } => ({
  parameters,
  result: "i64",
  nonblocking: true,
});

/** The functions that we call. */
export const PCSC_SYMBOLS = {
  SCardEstablishContext: call("u64", "pointer", "pointer", "buffer"),
  SCardReleaseContext: call("i64"),
  SCardListReaders: call("i64", "pointer", "buffer", "buffer"),
  SCardGetStatusChange: call("i64", "u64", "buffer", "u64"),
  SCardConnect: call("i64", "buffer", "u64", "u64", "buffer", "buffer"),
  SCardReconnect: call("i64", "u64", "u64", "u64", "buffer"),
  SCardDisconnect: call("i64", "u64"),
  SCardStatus: call("i64", "buffer", "buffer", "buffer", "buffer", "buffer", "buffer"),
  SCardTransmit: call("i64", "buffer", "buffer", "u64", "pointer", "buffer", "buffer"),
  pcsc_stringify_error: { parameters: ["i64"], result: "pointer" },
} as const;
