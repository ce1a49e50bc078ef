import type { X509Certificate } from "node:crypto";
import { isRoot, TlsContext } from "../../../ffi/openssl/context.ts";
import { loadOpenSsl } from "../../../ffi/openssl/library.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFileSync } from "../../text/text_file.ts";
import { normalSerial } from "./certificates.ts";
import { verdictOf } from "./failures.ts";
import { describeNames, ourNames } from "./names.ts";
import { parseKeyPair } from "./pem.ts";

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
  const certificates = [certificate, ...others];
  const context = makeContext(key, certificates);
  const chain = context.ownChain.map(({ index }) => certificates[index]);
  return { names: ourNames(context.ownChain[0].dnsNames), chain, context };
}

/** `chain` begins with our certificate. */
function makeContext(keyPem: string, chain: X509Certificate[]): TlsContext {
  const key = Uint8Array.fromBase64(keyPem.replace(/-----.*-----/g, ""));
  const certificates = chain.map(({ raw }) => raw), others = certificates.slice(1);
  loadOpenSsl();
  try {
    // A company may hand out only its issuing certificate, which is then the authority.
    const roots = others.filter(isRoot);
    const authorities = roots.length > 0 ? roots : others;
    return new TlsContext({ own: { key, certificates }, authorities });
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
