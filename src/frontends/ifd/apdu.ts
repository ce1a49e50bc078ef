import { HEADER_LENGTH } from "../../iso7816/tpdu.ts";

/**
 * The T=0 command for a short APDU (ISO 7816-3, 12.2), or why there is none. The reason never
 * quotes the APDU, which may hold a PIN.
 */
export function apduToTpdu(apdu: Uint8Array): Uint8Array | string {
  if (apdu.length < HEADER_LENGTH - 1) return "it is shorter than 4 bytes";
  if (apdu.length === HEADER_LENGTH - 1) return Uint8Array.of(...apdu, 0);
  if (apdu.length === HEADER_LENGTH) return apdu;
  const lc = apdu[4];
  if (lc === 0) return "T=0 has no extended lengths";
  const end = HEADER_LENGTH + lc;
  if (apdu.length === end) return apdu;
  if (apdu.length === end + 1) return apdu.subarray(0, end);
  return `its Lc is ${lc}, but ${apdu.length - HEADER_LENGTH} bytes follow`;
}
