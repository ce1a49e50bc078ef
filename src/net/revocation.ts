import type { Credential } from "./transport.ts";

/** From this many hex digits on, a serial number is taken to be random, and so unique. */
const UNIQUE_DIGITS = 16;

/** Revoked certificates, by their serial numbers in hex. */
export interface RevocationList {
  serials: ReadonlySet<string>;
  /** Those of `serials` that are listed as an intermediate authority's. */
  authorities: ReadonlySet<string>;
}

/** A client dials only banks, so it needs only their lines and the authorities'. */
export interface RevocationLists {
  all: RevocationList;
  forClients: RevocationList;
}

export const NONE_REVOKED: RevocationList = { serials: new Set(), authorities: new Set() };

/**
 * Whether `revoked` lists this certificate, or an intermediate authority above it. Authorities that
 * count their serial numbers may give a host the number of its own issuer. Revoking that host must
 * not cut off all the others, so a short number ends an issuer only if it is listed as an authority's.
 */
export function isRevoked(credential: Credential | undefined, revoked: RevocationList): boolean {
  if (!credential) return false;
  const endsIssuer = (serial: string): boolean =>
    (serial.length >= UNIQUE_DIGITS ? revoked.serials : revoked.authorities).has(serial);
  return revoked.serials.has(credential.serial) ||
    (credential.issuerSerials ?? []).some(endsIssuer);
}
