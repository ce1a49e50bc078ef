import { HEADER_LENGTH, MAX_COMMAND_LENGTH } from "../../iso7816/tpdu.ts";
import { parseHex } from "../../text/hex.ts";

/** What a line asks for: a command, or a reset. */
export type Request = Uint8Array | "reset";

/**
 * Reads a typed line; undefined if it is blank or a comment. The error never quotes the line, which
 * may hold a PIN.
 */
export function parseLine(line: string): Request | undefined {
  // The quick way for plain hex, which is what programs send.
  if (/^(?:[\da-f]{2}){5,260}$/i.test(line)) return Uint8Array.fromHex(line);
  const text = line.replace(/(#|\/\/).*/s, "");
  if (text.trim() === "") return undefined;
  if (/^\s*reset\s*$/i.test(text)) return "reset";
  const bytes = parseHex(text);
  if (bytes.length === HEADER_LENGTH - 1) return Uint8Array.of(...bytes, 0);
  if (bytes.length < HEADER_LENGTH || bytes.length > MAX_COMMAND_LENGTH) {
    throw new Error(`a command has 4-${MAX_COMMAND_LENGTH} bytes, not ${bytes.length}`);
  }
  return bytes;
}
