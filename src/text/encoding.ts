/**
 * The encoding of a text that starts with `head`, two bytes or more. UTF-16 shows by its
 * byte-order mark or, without one, by the zero beside a first ASCII character of text.
 */
export function detectEncoding(head: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  const [a, b] = head;
  if ((a === 0xff && b === 0xfe) || (isText(a) && b === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && isText(b))) return "utf-16be";
  return "utf-8";
}

function isText(byte: number): boolean {
  return /[\t\n\r -~]/.test(String.fromCharCode(byte));
}
