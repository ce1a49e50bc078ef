import type { X509Certificate } from "node:crypto";
import { logAlways } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFileSync } from "../../text/text_file.ts";
import { chainToAuthority, credentialOf, isSignedBy, isValidNow } from "./certificates.ts";
import { describeNames } from "./names.ts";
import { parseKeyPair, toPem } from "./pem.ts";

const READABLE_BY_OTHERS = 0o004;

/** All that a host needs for TLS: who it is, and whom it trusts. */
export interface TlsIdentity {
  /** Such as `client-23`. */
  names: string[];
  /** The private key, in PEM. */
  key: string;
  /** Our certificate, then any intermediate ones. */
  chain: X509Certificate[];
  authorities: X509Certificate[];
}

/** Reads the PEM text of an identity. The error says what is wrong with "it". */
export function parseIdentity(text: string): TlsIdentity {
  const { key, certificate, others } = parseKeyPair(text);
  if (certificate.ca) {
    throw new Error("its certificate is an authority's (CA:TRUE), not one for a host");
  }
  // A company may hand out only its issuing certificate, which is then the authority.
  const roots = others.filter((other) => isSignedBy(other, other));
  const authorities = roots.length > 0 ? roots : others;
  const chain = chainToAuthority(certificate, others, authorities);
  if (!chain) throw new Error("it lacks the certificate of the authority that signed it");
  return { names: credentialOf(certificate).names, key, chain, authorities };
}

/** Reads an identity that must be for `name`. The error names the file and the cause. */
export function readIdentity(path: string, name: string): TlsIdentity {
  const text = readTextFileSync(path);
  try {
    const identity = parseIdentity(text);
    if (identity.names.includes(name)) return identity;
    throw new Error(`it is for ${describeNames(identity.names)}, and this is ${name}`);
  } catch (cause) {
    const advice = `"osmo-remsim keys issue DIR ${name.replace("-", " ")}" makes one`;
    throw new Error(`Cannot use ${path} as an identity: ${errorText(cause)}; ${advice}`, { cause });
  }
}

/** Logs what is amiss with an identity but need not stop a start: a clock may yet be set. */
export function warnOfIdentity(path: string, { chain: [certificate] }: TlsIdentity): void {
  if (Deno.statSync(path).mode! & READABLE_BY_OTHERS) {
    logAlways("notice", `Warning: ${path} is readable by other users; run chmod 600 on it`);
  }
  if (!isValidNow(certificate)) {
    const { validFrom, validTo } = certificate;
    logAlways("notice", `Warning: ${path} is valid only from ${validFrom} to ${validTo}`);
  }
}

/** An identity as the options of node:tls. */
export function tlsOptions(
  { key, chain, authorities }: TlsIdentity,
): { key: string; cert: string; ca: string; minVersion: "TLSv1.3" } {
  return { key, cert: toPem(chain), ca: toPem(authorities), minVersion: "TLSv1.3" };
}
