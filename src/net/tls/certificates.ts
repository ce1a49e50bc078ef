import type { X509Certificate } from "node:crypto";
import type { Credential } from "../transport.ts";
import { fromDnsName } from "./names.ts";

/** The most certificates that may stand between a holder's and the authority's. */
export const MAX_INTERMEDIATES = 4;
const EXACT_NAME = { subject: "never", wildcards: false } as const;

/** Reads a certificate in PEM or DER. Throws if it is none. */
export function parseCertificate(encoded: string | Uint8Array): X509Certificate {
  return new (process.getBuiltinModule("node:crypto").X509Certificate)(encoded);
}

/** A serial number in hex as lists compare it: lower case, whole bytes, no leading zero byte. */
export function normalSerial(hex: string): string {
  const digits = hex.toLowerCase().replace(/^0+(?=.)/, "");
  return digits.length % 2 === 0 ? digits : `0${digits}`;
}

export function credentialOf(certificate: X509Certificate): Credential {
  const names = (certificate.subjectAltName ?? "").split(", ")
    .filter((entry) => entry.startsWith("DNS:"))
    .map((entry) => entry.slice("DNS:".length))
    // Deno does not quote the entries, so a comma within one can pass for the start of another.
    .filter((dnsName) => fromDnsName(dnsName) && certificate.checkHost(dnsName, EXACT_NAME))
    .flatMap((dnsName) => fromDnsName(dnsName) ?? []);
  return { names, serial: normalSerial(certificate.serialNumber) };
}

export function isSignedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  try {
    return certificate.issuer === issuer.subject && certificate.verify(issuer.publicKey);
  } catch {
    // Names, keys and signatures are parsed only now, and a damaged one throws.
    return false;
  }
}

export function isValidNow({ validFromDate, validToDate }: X509Certificate): boolean {
  const now = new Date();
  return validFromDate <= now && now <= validToDate;
}

/**
 * The certificates from `holder` up to, but without, one of the `authorities`, each signed by the
 * next. Undefined if the `intermediates` make no such chain.
 */
export function chainToAuthority(
  holder: X509Certificate,
  intermediates: X509Certificate[],
  authorities: X509Certificate[],
): X509Certificate[] | undefined {
  const chain: X509Certificate[] = [];
  let next: X509Certificate | undefined = holder;
  while (next && chain.length <= MAX_INTERMEDIATES) {
    const last: X509Certificate = next;
    chain.push(last);
    if (authorities.some((authority) => isSignedBy(last, authority))) return chain;
    next = intermediates.find((issuer) => issuer.ca && isSignedBy(last, issuer));
  }
  return undefined;
}
