// The format of the files `revoked` and `issued`: a certificate a line, as its serial number in hex
// and its name. `#` starts a comment.

import type { RevocationList, RevocationLists } from "../net/revocation.ts";
import { normalSerial } from "../net/tls/certificates.ts";
import { MAX_SERIAL_BYTES } from "../rspro/messages.ts";
import { errorText } from "../text/error_text.ts";
import { readTextFileSync } from "../text/text_file.ts";

export interface Listed {
  serial: string;
  /** Such as `client-23`, or `authority`. It also shows that the line was not cut short. */
  name: string;
}

/** The length of the serial numbers that `keys` issues. */
export const SERIAL_BYTES = 16;
const MAX_WARNINGS = 10;

const LINE =
  /^(?:serial=|0x)?([\da-f]+(?::[\da-f]+)*)\s+(server|authority|intermediate|(?:bank|client)[- ]\d+)$/i;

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

export function toRevocationList(entries: Listed[]): RevocationList {
  const serialsOf = (part: Listed[]): Set<string> => new Set(part.map(({ serial }) => serial));
  const authorities = entries.filter(({ name }) => name === "authority" || name === "intermediate");
  return { serials: serialsOf(entries), authorities: serialsOf(authorities) };
}

export function toRevocationLists(entries: Listed[]): RevocationLists {
  const forClients = entries.filter(({ name }) => !/^(client|server)/.test(name));
  return { all: toRevocationList(entries), forClients: toRevocationList(forClients) };
}

/** Warnings of serial numbers that may have lost a digit, and so revoke nobody. The likeliest come first. */
export function shortSerialWarnings(path: string, entries: Listed[]): string[] {
  const fullLength = 2 * SERIAL_BYTES;
  const short = entries.map(({ serial, name }) => ({ digits: serial.replace(/^0/, ""), name }))
    .filter(({ digits }) => digits.length < fullLength)
    .sort((a, b) => b.digits.length - a.digits.length);
  const warnings = short.slice(0, MAX_WARNINGS).map(({ digits, name }) =>
    `Warning: ${path}: the serial number ${digits} of ${name} is shorter than the ${fullLength} ` +
    'digits that "osmo-remsim keys" issues; if it has lost one, it revokes nobody'
  );
  const more = short.length - MAX_WARNINGS;
  return more > 0 ? [...warnings, `Warning: ${path}: so are ${more} more`] : warnings;
}
