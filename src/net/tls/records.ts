const ALERT = 0x15;
const HANDSHAKE = 0x16;
const MAJOR_VERSION = 3;

/**
 * Whether the first bytes of a stream are those of a TLS record (RFC 8446, 5.1). RSPRO never starts
 * so: read as the length of an IPA frame they are over 5,000, and a greeting has under 500 bytes.
 */
export function startsLikeTls(bytes: Uint8Array): boolean {
  return (bytes[0] === HANDSHAKE || bytes[0] === ALERT) &&
    (bytes.length === 1 || bytes[1] === MAJOR_VERSION);
}

/** A fatal protocol_version alert, which tells a plain peer that this port speaks TLS. */
export const TLS_ONLY_ALERT: Uint8Array = Uint8Array.of(ALERT, MAJOR_VERSION, 3, 0, 2, 2, 70);
