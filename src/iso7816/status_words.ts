// ETSI TS 102 221, 10.2.1, and GSM 11.11, 9.4.
const MEANINGS: Record<number, string> = {
  0x9000: "success",
  0x9300: "the toolkit is busy",
  0x9240: "memory problem",
  0x9400: "no file selected",
  0x9402: "address out of range",
  0x9404: "file or pattern not found",
  0x9408: "the file does not suit the command",
  0x9802: "no PIN set up",
  0x9804: "access denied, or wrong PIN with tries left",
  0x9808: "not possible in this PIN state",
  0x9810: "the file is invalidated",
  0x9840: "wrong PIN, now blocked",
  0x9850: "the maximum value is reached",
  0x9862: "authentication failed: wrong MAC",
  0x9864: "authentication failed: context not supported",
  0x6281: "part of the data may be corrupt",
  0x6282: "end of file or record reached",
  0x6283: "the file is deactivated",
  0x6581: "memory problem",
  0x6700: "wrong length",
  0x6881: "logical channel not open or not supported",
  0x6882: "secure messaging not supported",
  0x6981: "the command does not suit the file's structure",
  0x6982: "access denied: verify the PIN first",
  0x6983: "the PIN is blocked",
  0x6984: "the referenced data is invalidated",
  0x6985: "conditions of use not satisfied",
  0x6986: "no file selected",
  0x6a80: "wrong data",
  0x6a81: "function not supported",
  0x6a82: "file not found",
  0x6a83: "record not found",
  0x6a84: "not enough memory",
  0x6a86: "wrong P1 or P2",
  0x6a87: "the length does not suit P1 and P2",
  0x6a88: "referenced data not found",
  0x6b00: "wrong P1 or P2",
  0x6d00: "instruction not supported",
  0x6e00: "class not supported",
};

const FAMILIES: Record<number, string> = {
  0x62: "warning, card unchanged",
  0x63: "warning, card changed",
  0x64: "error, card unchanged",
  0x65: "error, card changed",
  0x67: "wrong length",
  0x68: "a function of the class byte is not supported",
  0x69: "command not allowed",
  0x6a: "wrong parameters",
  0x6f: "technical problem",
};

/** What a status word means, in a few words. */
export function describeStatus(sw: number): string {
  const sw1 = sw >> 8, sw2 = sw & 0xff;
  const count = `${sw2 || 256} bytes`;
  if (sw1 === 0x61 || sw1 === 0x9f) return `success; ${count} wait for GET RESPONSE`;
  if (sw1 === 0x9e) return `download error; ${count} wait for GET RESPONSE`;
  if (sw1 === 0x91) return `success; a proactive command of ${count} waits for FETCH`;
  if (sw1 === 0x6c) return `wrong length; send it again asking for ${count}`;
  if ((sw & 0xfff0) === 0x63c0) return `not verified; ${sw2 & 0x0f} tries left`;
  return MEANINGS[sw] ?? FAMILIES[sw1] ?? "unknown status";
}

/** Whether the card has carried the command out, be it that data or a proactive command waits. */
export function isSuccess(sw: number): boolean {
  const sw1 = sw >> 8;
  return sw === 0x9000 || sw1 === 0x61 || sw1 === 0x91 || sw1 === 0x9f;
}

/** The P3 for GET RESPONSE, if the status word says that the command succeeded and its data waits. */
export function pendingLength(sw: number): number | undefined {
  return sw >> 8 === 0x61 || sw >> 8 === 0x9f ? sw & 0xff : undefined;
}
