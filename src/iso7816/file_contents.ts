// The digits in a SIM's files (ETSI TS 102 221 clause 13.2; 3GPP TS 31.102 clauses 4.2.2 and 4.2.16).
// Each byte holds two, the first in its low half, and F pads.

export const ICCID_BYTES = 10;
export const IMSI_BYTES = 9;
export const PLMN_BYTES = 3;

const swappedDigits = (bytes: Uint8Array): string =>
  bytes.toHex().replace(/(.)(.)/g, "$2$1").toUpperCase();

/** The digits that EF.ICCID's bytes hold, or undefined if the file is blank. */
export function decodeIccid(bytes: Uint8Array): string | undefined {
  return swappedDigits(bytes.subarray(0, ICCID_BYTES)).replace(/F+$/, "") || undefined;
}

/** The digits that EF.IMSI's bytes hold, or undefined if they are blank, cut short or no IMSI. */
export function decodeImsi(bytes: Uint8Array): string | undefined {
  const length = bytes[0];
  if (!(length < IMSI_BYTES && length < bytes.length)) return undefined;
  // The first half byte tells whether the number of digits is odd.
  return swappedDigits(bytes.subarray(1, 1 + length)).match(/^.(\d{6,})F*$/)?.[1];
}

/** A network as MCC-MNC, such as `262-01`, or undefined if the entry is blank or names none. */
export function decodePlmn(bytes: Uint8Array): string | undefined {
  const [, mcc, lastOfMnc, mnc] = swappedDigits(bytes).match(/^(\d{3})([\dF])(\d\d)$/) ?? [];
  return mcc && `${mcc}-${mnc}${lastOfMnc.replace("F", "")}`;
}
