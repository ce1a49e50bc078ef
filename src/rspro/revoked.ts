// The list of revoked certificates on its way from the server to a bankd.

import { type Body, MAX_SERIALS_PER_MESSAGE, type Message } from "./messages.ts";

/** More than the largest file of revoked certificates can list. */
export const MAX_REVOKED = 131_072;

/** The messages that carry `serials`. An empty list takes one too. */
export function revokedMessages(serials: ReadonlySet<string>): Message[] {
  const rest = [...serials].map((serial) => Uint8Array.fromHex(serial));
  const messages: Message[] = [];
  do {
    const part = rest.splice(0, MAX_SERIALS_PER_MESSAGE);
    messages.push({ kind: "revokedInd", body: { serials: part, last: rest.length === 0 } });
  } while (rest.length > 0);
  return messages;
}

/** Joins those messages again. One serves one link. */
export class RevokedReader {
  #serials = new Set<string>();

  /** The whole list, once its last message is here. */
  push({ serials, last }: Body<"revokedInd">): Set<string> | undefined {
    const list = this.#serials;
    for (const serial of serials) if (list.size < MAX_REVOKED) list.add(serial.toHex());
    if (!last) return undefined;
    this.#serials = new Set();
    return list;
  }
}
