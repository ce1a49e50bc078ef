import { writeAllSync } from "../files/write_all.ts";
import { errorText } from "../text/error_text.ts";

const encoder = new TextEncoder();
/** Holds any line of the shell, so that printing an answer allocates no buffer. */
const scratch = new Uint8Array(1024);

/** Writes to stdout at once. False if nobody reads it any more; any other failure throws. */
export function print(text: string): boolean {
  const { read, written: length } = encoder.encodeInto(text, scratch);
  const bytes = read === text.length ? scratch.subarray(0, length) : encoder.encode(text);
  try {
    writeAllSync(Deno.stdout, bytes);
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.BrokenPipe) return false;
    throw new Error(`Cannot write to stdout: ${errorText(error)}`, { cause: error });
  }
}
