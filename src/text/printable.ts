/**
 * The characters that can forge a log line, steer a terminal or reorder what it shows: C0 and C1
 * controls, invisible format characters such as the bidirectional overrides, and line separators.
 */
export const UNPRINTABLE: RegExp = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** The text without its unprintable characters. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, "");
}
