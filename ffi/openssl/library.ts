// Loads the system's OpenSSL, and turns its failures into errors.
import { SSL, SSL_SYMBOLS } from "./abi.ts";

const LIBRARIES = ["libssl.so.3", "libssl.so.1.1"];

/** The functions of libssl and libcrypto. */
export type SslLibrary = Deno.DynamicLibrary<typeof SSL_SYMBOLS>["symbols"];

/** A call of OpenSSL has failed. The message is OpenSSL's own. */
export class OpenSslError extends Error {
  override name = "OpenSslError";

  /** `verifyCode` is the `X509_V_ERR_…` value, if a chain of certificates was refused. */
  constructor(message: string, readonly verifyCode?: number) {
    super(message);
  }
}

let library: SslLibrary | undefined;

function openLibrary(): SslLibrary {
  const failures: unknown[] = [];
  for (const name of LIBRARIES) {
    try {
      const { symbols } = Deno.dlopen(name, SSL_SYMBOLS);
      // The host's openssl.cnf is not read, so it can neither weaken a link nor break one.
      const options = SSL.OPENSSL_INIT_NO_LOAD_CONFIG | SSL.OPENSSL_INIT_NO_ATEXIT |
        SSL.OPENSSL_INIT_LOAD_SSL_STRINGS;
      if (symbols.OPENSSL_init_ssl(BigInt(options), null) === 1) return symbols;
      throw new Error("it does not start");
    } catch (error) {
      failures.push(error);
    }
  }
  const [cause] = failures as Error[];
  throw new Error(
    `Cannot load ${LIBRARIES[0]}, which TLS needs; install OpenSSL (Debian package libssl3): ` +
      cause.message.split("\n")[0],
    { cause },
  );
}

/** Loads the library on first use; it stays loaded. Throws if it is missing. */
export function loadOpenSsl(): SslLibrary {
  return library ??= openLibrary();
}

/** Empties OpenSSL's queue of errors into one. */
export function takeError(): OpenSslError {
  const ssl = loadOpenSsl();
  const reasons = new Set<string | undefined>();
  for (let code; (code = ssl.ERR_get_error());) {
    reasons.add(readString(ssl.ERR_reason_error_string(code)));
  }
  return new OpenSslError([...reasons].filter(Boolean).join(", ") || "OpenSSL gives no reason");
}

/** The error for a chain of certificates that was refused with `code`. */
export function verifyError(code: number): OpenSslError {
  const ssl = loadOpenSsl();
  ssl.ERR_clear_error();
  return new OpenSslError(readString(ssl.X509_verify_cert_error_string(BigInt(code)))!, code);
}

/** Passes on the result of a call. Throws if that is null or not positive, which means failure. */
export function check<Result extends Deno.PointerValue | number | bigint>(
  result: Result,
): NonNullable<Result> {
  if (result === null || (typeof result !== "object" && Number(result) <= 0)) throw takeError();
  return result;
}

export function readString(pointer: Deno.PointerValue): string | undefined {
  return pointer ? Deno.UnsafePointerView.getCString(pointer) : undefined;
}

export function toCString(text: string): Uint8Array {
  return new TextEncoder().encode(`${text}\0`);
}

/** The items of one of OpenSSL's stacks, which keeps them. Null counts as empty. */
export function stackItems(stack: Deno.PointerValue): Deno.PointerValue[] {
  const ssl = loadOpenSsl();
  const length = stack ? ssl.OPENSSL_sk_num(stack) : 0;
  return Array.from({ length }, (_, index) => ssl.OPENSSL_sk_value(stack, index));
}
