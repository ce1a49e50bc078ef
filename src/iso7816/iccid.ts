/** EF.ICCID holds ten bytes, a digit in each half. */
export const MAX_ICCID_DIGITS = 20;
/** The issuer's number alone takes up to seven digits, so fewer are taken for a typing error. */
const MIN_ICCID_DIGITS = 7;

/** An ICCID, or a part of one, without any kind of space or dash and without the F that pads it. */
export function tidyIccid(text: string): string {
  return text.normalize("NFKC").replace(/[\s\p{Pd}\p{Cf}\u2212]/gu, "").toUpperCase()
    .replace(/F+$/, "");
}

/** Reads an ICCID as people copy it. Throws an Error that says what was expected. */
export function parseIccid(text: string): string {
  const iccid = tidyIccid(text);
  if (/^\d[.,]\d+E\+?\d+$/.test(iccid)) {
    throw new Error("expected all its digits, but a spreadsheet has rounded them");
  }
  // Some issuers put the letters A to F among the digits.
  const isWellFormed = /^\d{2}[\dA-F]+$/.test(iccid);
  if (!isWellFormed || iccid.length < MIN_ICCID_DIGITS || iccid.length > MAX_ICCID_DIGITS) {
    throw new Error(`expected ${MIN_ICCID_DIGITS} to ${MAX_ICCID_DIGITS} digits`);
  }
  return iccid;
}
