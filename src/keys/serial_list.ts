// The format of the files `revoked` and `issued`: a certificate a line, as its serial number in hex
// and its name. `#` starts a comment.

import { normalSerial } from "../net/tls/certificates.ts";
import { MAX_SERIAL_BYTES } from "../rspro/messages.ts";
import { errorText } from "../text/error_text.ts";
import { readTextFileSync } from "../text/text_file.ts";

export interface Listed {
  serial: string;
  /** Such as `client-23`. It is for people, and shows that the line was not cut short. */
  name: string;
}

const LINE = /^(?:serial=|0x)?([\da-f]+(?::[\da-f]+)*)\s+(server|(?:bank|client)[- ]\d+)$/i;

/** Throws an Error that names the first bad line. */
export function parseSerialList(text: string): Listed[] {
  return text.split("\n").flatMap((line, index) => {
    const content = line.replace(/#.*/s, "").trim();
    if (content === "") return [];
    const [, digits, name] = LINE.exec(content) ?? [];
    const serial = digits && normalSerial(digits.replaceAll(":", ""));
    if (serial && serial.length <= 2 * MAX_SERIAL_BYTES) {
      return { serial, name: name.toLowerCase().replace(" ", "-") };
    }
    const expected = 'a serial number in hex and a name, such as "5f3a09c1 client-23"';
    throw new Error(`line ${index + 1} is not ${expected}`);
  });
}

export function readSerialList(path: string): Listed[] {
  const text = readTextFileSync(path);
  try {
    return parseSerialList(text);
  } catch (cause) {
    throw new Error(`Cannot use ${path}: ${errorText(cause)}`, { cause });
  }
}

export function formatSerialList(entries: Listed[]): string {
  return entries.map(({ serial, name }) => `${serial} ${name}\n`).join("");
}
