// Loads libpcsclite, and turns its return codes into errors.
import { PCSC, PCSC_SYMBOLS } from "./abi.ts";
import { type Call, withEnoughThreads } from "./threads.ts";

const LIBRARY = "libpcsclite.so.1";

/** The functions of libpcsclite. */
export type PcscLibrary = Deno.DynamicLibrary<typeof PCSC_SYMBOLS>["symbols"];

/** A failure of PC/SC, with a message that is fit for the user. */
export class PcscError extends Error {
  override name = "PcscError";

  /** `code` is a `PCSC.SCARD_…` value, or 0 if the library is missing. */
  constructor(message: string, readonly code: number, options?: ErrorOptions) {
    super(message, options);
  }

  /** The cause, without the action that failed and without a remedy. */
  get reason(): string {
    return this.message.replace(/^Cannot [^:]*: /, "").replace(/; .*?( \(PC\/SC|$)/, "$1");
  }
}

/** Whether `error` is the failure of PC/SC that has this code. */
export function hasCode(error: unknown, code: number): boolean {
  return error instanceof PcscError && error.code === code;
}

const ADVICE: Record<number, string> = {
  [PCSC.SCARD_E_NO_SERVICE]:
    "pcscd is not running, or was restarted; install and start it (Debian package pcscd)",
  [PCSC.SCARD_E_SERVICE_STOPPED]: "pcscd has stopped, or is of another version than libpcsclite",
  [PCSC.SCARD_W_SECURITY_VIOLATION]: "pcscd refuses this user; check its polkit rules",
  [PCSC.SCARD_E_SHARING_VIOLATION]: "another program is using the card",
  [PCSC.SCARD_E_NO_SMARTCARD]: "there is no card in the reader",
  [PCSC.SCARD_W_REMOVED_CARD]: "the card was removed",
  [PCSC.SCARD_E_PROTO_MISMATCH]: "the card does not offer the protocol, or is in use with another",
};

let library: PcscLibrary | undefined;

function openLibrary(): PcscLibrary {
  const { symbols } = Deno.dlopen(LIBRARY, PCSC_SYMBOLS);
  const arities = Object.entries(PCSC_SYMBOLS)
    .filter(([, definition]) => "nonblocking" in definition)
    .map(([name, { parameters }]) => [name, parameters.length]);
  const calls = symbols as unknown as Record<string, Call>;
  return { ...symbols, ...withEnoughThreads(LIBRARY, calls, Object.fromEntries(arities)) };
}

/** Loads the library on first use; it stays loaded. Throws a `PcscError` if it is missing. */
export function loadPcsc(): PcscLibrary {
  try {
    return library ??= openLibrary();
  } catch (error) {
    const cause = (error as Error).message.split("\n")[0];
    throw new PcscError(
      `Cannot load ${LIBRARY}; install it (Debian package libpcsclite1): ${cause}`,
      0,
      { cause: error },
    );
  }
}

/** Throws `Cannot ACTION: cause` unless `result` is success. */
export function check(action: string, result: bigint): void {
  if (result === 0n) return;
  const code = Number(BigInt.asUintN(32, result));
  const cause = ADVICE[code] ??
    Deno.UnsafePointerView.getCString(loadPcsc().pcsc_stringify_error(result)!).replace(/\.$/, "");
  throw new PcscError(`Cannot ${action}: ${cause} (PC/SC 0x${code.toString(16)})`, code);
}

/** Runs one library call when its turn comes, and checks the result. */
export type Caller = (
  action: string,
  call: (pcsc: PcscLibrary) => Promise<bigint>,
) => Promise<void>;

/**
 * Makes the caller for one context, which runs one call at a time. A second call would wait for
 * the context while holding pcsc-lite's global lock, and so stall every other context too.
 * A `then` on a call's promise runs before the next call begins.
 */
export function serialCaller(): Caller {
  let last: Promise<unknown> = Promise.resolve();
  return (action, call) => {
    const done = last.then(() => call(loadPcsc())).then((result) => check(action, result));
    last = done.catch(() => {});
    return done;
  };
}
