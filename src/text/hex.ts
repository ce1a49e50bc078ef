/**
 * Reads hex as people paste it: in either case, with `0x` prefixes, and with spaces, colons or
 * commas between bytes. The error gives a column and never a digit, since the text may hold a PIN.
 */
export function parseHex(text: string): Uint8Array {
  let digits = "";
  const words = /[^\s:,]+/g;
  for (let word; (word = words.exec(text));) {
    // Without separators, as in 0x000xA4, each prefix starts a word of its own.
    let column = word.index + 1;
    for (const part of word[0].split(/(?=0x)/i)) {
      const prefix = /^0x/i.test(part) ? 2 : 0;
      const body = part.slice(prefix);
      const bad = /[^0-9a-f]/iu.exec(body);
      if (bad) {
        const where = column + prefix + bad.index;
        throw new Error(`${JSON.stringify(bad[0])} at column ${where} is not a hex digit`);
      }
      // 0x5 is a whole byte; a bare odd run means that a digit was lost, and all after it shifts.
      if (prefix && body.length === 1) digits += "0" + body;
      else if (body.length > 0 && body.length % 2 === 0) digits += body;
      else throw new Error(`odd number of hex digits at column ${column}`);
      column += part.length;
    }
  }
  return Uint8Array.fromHex(digits);
}

const SPACED = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0") + " ");

/** Bytes as `3b 00 `, each followed by a space. */
export function spacedHex(bytes: Uint8Array): string {
  let text = "";
  for (let i = 0; i < bytes.length; i++) text += SPACED[bytes[i]];
  return text;
}
