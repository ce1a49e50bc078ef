import { spacedHex } from "../../text/hex.ts";

/** The number of the input line that is replied to. A job that a program added has none. */
type LineNumber = number | undefined;

/** What the shell writes to stdout. Each method gives a whole line of ASCII, or nothing. */
export interface Format {
  /** An ATR has become known, which may be only the stand-in. */
  atr(atr: Uint8Array): string;
  inserted(atr: Uint8Array): string;
  removed(): string;
  response(line: LineNumber, response: Uint8Array): string;
  reset(line: LineNumber, atr: Uint8Array): string;
  error(line: LineNumber, error: string): string;
}

/** The lines that Osmocom's shell prints. */
export const TEXT_FORMAT: Format = {
  atr: (atr) => `SET_ATR: ${spacedHex(atr)}\n`,
  inserted: () => "",
  removed: () => "",
  response: (_line, response) => `R-APDU: ${spacedHex(response)}\n`,
  reset: () => "",
  error: () => "",
};

/** One object a line, and exactly one reply to each line of input. */
export const JSON_FORMAT: Format = {
  atr: () => "",
  inserted: (atr) => jsonLine({ event: "card", atr: atr.toHex() }),
  removed: () => jsonLine({ event: "removed" }),
  response: (line, response) =>
    jsonLine({ line, data: response.subarray(0, -2).toHex(), sw: response.subarray(-2).toHex() }),
  reset: (line, atr) => jsonLine({ line, atr: atr.toHex() }),
  error: (line, error) => jsonLine({ line, error }),
};

function jsonLine(value: object): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(value).replace(/[^ -~]/g, escape)}\n`;
}
