import type { X509Certificate } from "node:crypto";
import { TlsContext } from "../../../ffi/openssl/context.ts";
import { loadOpenSsl } from "../../../ffi/openssl/library.ts";
import { logAlways } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { readablePath, readTextFileSync } from "../../text/text_file.ts";
import { isValidNow, normalSerial } from "./certificates.ts";
import { verdictOf } from "./failures.ts";
import { describeNames, ourNames } from "./names.ts";
import { parseKeyPair } from "./pem.ts";

const READABLE_BY_OTHERS = 0o004;

/** All that a host needs for TLS: who it is, and whom it trusts. */
export interface TlsIdentity {
  /** Such as `client-23`. */
  names: string[];
  /** From our certificate up to its authority's. */
  chain: X509Certificate[];
  context: TlsContext;
}

/** Reads the PEM text of an identity. The error says what is wrong with "it". */
export function parseIdentity(text: string): TlsIdentity {
  const { key, certificate, others } = parseKeyPair(text);
  if (certificate.ca) {
    throw new Error("its certificate is an authority's (CA:TRUE), not one for a host");
  }
  // A company may hand out only its issuing certificate, which is then the authority.
  const roots = others.filter(({ issuer, subject }) => issuer === subject);
  const certificates = [certificate, ...others];
  const context = makeContext(key, certificates, roots.length > 0 ? roots : others);
  const chain = context.ownChain.map(({ index }) => certificates[index]);
  return { names: ourNames(context.ownChain[0].dnsNames), chain, context };
}

function makeContext(
  keyPem: string,
  certificates: X509Certificate[],
  authorities: X509Certificate[],
): TlsContext {
  const key = Uint8Array.fromBase64(keyPem.replace(/-----.*-----/g, ""));
  const toDer = (list: X509Certificate[]): Uint8Array[] => list.map(({ raw }) => raw);
  loadOpenSsl();
  try {
    const own = { key, certificates: toDer(certificates) };
    return new TlsContext({ own, authorities: toDer(authorities) });
  } catch (cause) {
    const problem = verdictOf(cause) === "otherAuthority"
      ? "it lacks the certificate of the authority that signed it"
      : `it is refused by OpenSSL (${errorText(cause)})`;
    throw new Error(problem, { cause });
  }
}

/** Reads an identity that must be for `name`. The error names the file and the cause. */
export function readIdentity(path: string, name: string): TlsIdentity {
  const text = readTextFileSync(path);
  // If the library is missing, the advice below would mislead.
  loadOpenSsl();
  try {
    const identity = parseIdentity(text);
    if (identity.names.includes(name)) return identity;
    throw new Error(`it is for ${describeNames(identity.names)}, and this is ${name}`);
  } catch (cause) {
    const advice = `"osmo-remsim keys issue DIR ${name.replace("-", " ")}" makes one`;
    throw new Error(`Cannot use ${path} as an identity: ${errorText(cause)}; ${advice}`, { cause });
  }
}

/** The serial number of our certificate, as `keys list` shows it. */
export function serialOf({ chain }: TlsIdentity): string {
  return normalSerial(chain[0].serialNumber);
}

/** Logs what is amiss with an identity but need not stop a start: a clock may yet be set. */
export function warnOfIdentity(path: string, { chain }: TlsIdentity): void {
  if (Deno.statSync(readablePath(path)).mode! & READABLE_BY_OTHERS) {
    logAlways("notice", `Warning: ${path} is readable by other users; run chmod 600 on it`);
  }
  const invalid = chain.find((certificate) => !isValidNow(certificate));
  if (!invalid) return;
  const subject = invalid === chain[0] ? path : `the authority in ${path}`;
  const { validFrom, validTo } = invalid;
  logAlways("notice", `Warning: ${subject} is valid only from ${validFrom} to ${validTo}`);
}

/**
 * Before `next` replaces the identity of a running program. Throws if that would end a valid identity
 * for one that is not, and warns if it is from another authority.
 */
export function checkReplacement(path: string, present: TlsIdentity, next: TlsIdentity): void {
  const invalid = next.chain.find((certificate) => !isValidNow(certificate));
  if (invalid && present.chain.every(isValidNow)) {
    throw new Error(
      `Cannot use ${path} as an identity: ${invalid === next.chain[0] ? "it" : "its authority"} ` +
        `is valid only from ${invalid.validFrom} to ${invalid.validTo}`,
    );
  }
  if (next.chain.at(-1)!.fingerprint256 === present.chain.at(-1)!.fingerprint256) return;
  const effect = "peers that do not trust it will refuse new links";
  logAlways("notice", `Warning: ${path} is from another authority than before; ${effect}`);
}

/** For `--check`: like `readIdentity`, but it warns, and also throws if the identity has expired. */
export function checkIdentity(path: string, name: string): void {
  const identity = readIdentity(path, name);
  const expired = identity.chain.findLast(({ validToDate }) => validToDate < new Date());
  if (!expired) return warnOfIdentity(path, identity);
  const problem = expired === identity.chain[0]
    ? `it expired on ${expired.validTo}; renew it`
    : `its authority expired on ${expired.validTo}; get one from a valid authority`;
  throw new Error(`Cannot use ${path} as an identity: ${problem}, or check the clock`);
}
