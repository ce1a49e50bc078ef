// What "borrow" tells its caller: its exit codes, and its lines on stderr.
import { tell } from "../output.ts";

/** The exit codes of "borrow" itself. The last three are those of env(1) and timeout(1). */
export const EXIT = {
  noMatch: 120,
  notFree: 121,
  notReady: 122,
  leaseLost: 123,
  server: 125,
  cannotRun: 126,
  notFound: 127,
} as const;

/** Ends "borrow" with this exit code. The message may have several lines. */
export class BorrowError extends Error {
  override name = "BorrowError";
  readonly exitCode: number;

  constructor(exitCode: number, message: string, options?: ErrorOptions) {
    super(message, options);
    this.exitCode = exitCode;
  }
}

/** The command shares stderr, so each of our lines says whose it is. */
export function say(text: string): void {
  for (const line of text.split("\n")) tell(`osmo-remsim borrow: ${line}`);
}
