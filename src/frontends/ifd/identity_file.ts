import { errorText } from "../../text/error_text.ts";

/** Where a reader's identity is, by convention. */
export const identityPath = (clientId: number | string): string =>
  `/etc/osmo-remsim/client-${clientId}.pem`;

/**
 * The path of a client's identity, or undefined if there certainly is none. A dangling link counts
 * as a file, and a directory that we cannot search throws: neither may lead to a plain link.
 */
export function findIdentity(clientId: number): string | undefined {
  const path = identityPath(clientId);
  try {
    Deno.lstatSync(path);
    return path;
  } catch (cause) {
    if (cause instanceof Deno.errors.NotFound) return undefined;
    throw new Error(`Cannot tell whether ${path} exists: ${errorText(cause)}`, { cause });
  }
}
