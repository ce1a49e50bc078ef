// The list of revoked certificates on its way from the server to a bankd or a client.

import type { RevocationList } from "../net/revocation.ts";
import { type Body, MAX_SERIALS_PER_MESSAGE, type Message } from "./messages.ts";

/** More than the largest file of revoked certificates can list. */
export const MAX_REVOKED = 131_072;

/** The messages that carry a list. An empty list takes one too. */
export function revokedMessages({ serials, authorities }: RevocationList): Message[] {
  const rest = [...serials], toBytes = (serial: string): Uint8Array => Uint8Array.fromHex(serial);
  const messages: Message[] = [];
  do {
    // Each may stand in a message twice, and a frame holds 64 KiB.
    const part = rest.splice(0, MAX_SERIALS_PER_MESSAGE / 2);
    const marked = part.filter((serial) => authorities.has(serial)).map(toBytes);
    const body = {
      serials: part.map(toBytes),
      last: rest.length === 0,
      authorities: marked.length > 0 ? marked : undefined,
    };
    messages.push({ kind: "revokedInd", body });
  } while (rest.length > 0);
  return messages;
}

/** Joins those messages again. One serves one link. */
export class RevokedReader {
  #list = emptyList();

  /** The whole list, once its last message is here. */
  push({ serials, authorities = [], last }: Body<"revokedInd">): RevocationList | undefined {
    const list = this.#list;
    addAll(list.serials, serials);
    addAll(list.authorities, authorities);
    if (!last) return undefined;
    this.#list = emptyList();
    return list;
  }
}

function emptyList(): Record<keyof RevocationList, Set<string>> {
  return { serials: new Set(), authorities: new Set() };
}

function addAll(set: Set<string>, serials: Uint8Array[]): void {
  for (const serial of serials) if (set.size < MAX_REVOKED) set.add(serial.toHex());
}
