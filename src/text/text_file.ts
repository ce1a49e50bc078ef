import { copyAdvice, readablePath } from "./file_copies.ts";
import { detectEncoding } from "./encoding.ts";
import { errorText } from "./error_text.ts";

/** The largest file of settings that is read. */
export const MAX_TEXT_FILE_BYTES = 1024 * 1024;
const TOO_LARGE = "it is larger than 1 MiB";

/**
 * A file's text as people save it (UTF-8 or UTF-16, with or without a byte-order mark, any line
 * ends), with plain newlines. Bytes that are not valid in that encoding become U+FFFD.
 */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(detectEncoding(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
}

/** Reads and decodes a file of settings. The error names the file and the cause. */
export async function readTextFile(path: string): Promise<string> {
  try {
    using file = await Deno.open(readablePath(path));
    const bytes = new Uint8Array(MAX_TEXT_FILE_BYTES + 1);
    let length = 0;
    for (let count; (count = await file.read(bytes.subarray(length)));) length += count;
    if (length > MAX_TEXT_FILE_BYTES) throw new Error(TOO_LARGE);
    return decodeText(bytes.subarray(0, length));
  } catch (cause) {
    throw new Error(`Cannot read ${path}: ${errorText(cause)}${copyAdvice(cause)}`, { cause });
  }
}

/** The same for a regular file, which never keeps its reader waiting as a pipe can. */
export function readTextFileSync(path: string): string {
  try {
    const source = readablePath(path);
    const { isFile, size } = Deno.statSync(source);
    if (!isFile) throw new Error("it is not a regular file");
    if (size > MAX_TEXT_FILE_BYTES) throw new Error(TOO_LARGE);
    return decodeText(Deno.readFileSync(source));
  } catch (cause) {
    throw new Error(`Cannot read ${path}: ${errorText(cause)}${copyAdvice(cause)}`, { cause });
  }
}

/**
 * Reads a file of data, or stdin for "-", without decoding it. The error names the file and the
 * cause, which may be that it holds more than `maxMib`.
 */
export async function readDataFile(path: string, maxMib: number): Promise<Uint8Array> {
  try {
    const chunks: Uint8Array[] = [];
    let length = 0;
    for await (const chunk of (path === "-" ? Deno.stdin : await Deno.open(path)).readable) {
      length += chunk.length;
      if (length > maxMib * 2 ** 20) throw new Error(`it is larger than ${maxMib} MiB`);
      chunks.push(chunk);
    }
    return await new Blob(chunks as BlobPart[]).bytes();
  } catch (cause) {
    throw new Error(`Cannot read ${path}: ${errorText(cause)}`, { cause });
  }
}
