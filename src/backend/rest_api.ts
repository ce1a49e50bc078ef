// What both ends of the REST API share.
import { readTextFile } from "../text/text_file.ts";

/** Where the REST API listens unless told otherwise. */
export const DEFAULT_REST_PORT = 9997;
/** The start of every path of the REST API. */
export const API_PREFIX = "/api/backend/v1";

/** Reads a bearer token: the one word in a file. */
export async function readToken(path: string): Promise<string> {
  const token = (await readTextFile(path)).trim();
  if (/^[!-~]+$/.test(token)) return token;
  const fault = token ? "expected one word of printable ASCII" : "the file is empty";
  throw new Error(`Cannot use the token in ${path}: ${fault}`);
}
