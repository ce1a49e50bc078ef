// What our own files say about a certificate. A peer's certificate is read by OpenSSL alone.

import type { X509Certificate } from "node:crypto";

/** Reads a certificate in PEM or DER. Throws if it is none. */
export function parseCertificate(encoded: string | Uint8Array): X509Certificate {
  const certificate = new (process.getBuiltinModule("node:crypto").X509Certificate)(encoded);
  // Deno parses names only when they are read, and a damaged one throws then.
  void [certificate.issuer, certificate.subject];
  return certificate;
}

/** A serial number in hex as lists compare it: lower case, whole bytes, no leading zero byte. */
export function normalSerial(hex: string): string {
  const digits = hex.toLowerCase().replace(/^0+(?=.)/, "");
  return digits.length % 2 === 0 ? digits : `0${digits}`;
}

export function isValidNow({ validFromDate, validToDate }: X509Certificate): boolean {
  const now = new Date();
  return validFromDate <= now && now <= validToDate;
}
