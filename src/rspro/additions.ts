// How peers announce our additions to RSPRO in their greetings.
//
// Osmocom's programs skip a field that they do not know, but the decoder of its TTCN-3 tests rejects
// the whole message. So a dialler sends `additions` only if it holds something. The announcement
// itself is a word in the identity's optional firmware version, which every decoder knows.
//
// The additions have two levels; asn1/RSPRO.asn says which message needs which. A listener tells its
// level in its welcome, and only to a peer that has announced any.

import type { Body, Identity } from "./messages.ts";

type BankHello = Body<"connectBankReq">;

/** The level of the additions that this release knows. */
export const ADDITIONS_LEVEL = 2;
/** A server of level 1 knows only this word, so a bankd shows level 2 by its first problemsInd. */
const BANK_ANNOUNCEMENT = "rspro-additions-1";
const CLIENT_ANNOUNCEMENT = "rspro-additions-2";

/** A bankd's greeting as it is sent. */
export function packBankHello(hello: BankHello): BankHello {
  const { additions, ...standard } = hello;
  if (!additions || Object.values(additions).some((value) => value !== undefined)) return hello;
  return { ...standard, identity: { ...hello.identity, fwVersion: BANK_ANNOUNCEMENT } };
}

/** A bankd's greeting as it was meant. */
export function unpackBankHello(hello: BankHello): BankHello {
  const { fwVersion, ...identity } = hello.identity;
  return fwVersion === BANK_ANNOUNCEMENT ? { additions: {}, ...hello, identity } : hello;
}

/** A client's identity as it is sent, to the server and to a bankd. */
export function packClientIdentity(identity: Identity): Identity {
  return { ...identity, fwVersion: CLIENT_ANNOUNCEMENT };
}

/** A client's identity without the announcement, and whether that client knows level 2. */
export function unpackClientIdentity(sent: Identity): { identity: Identity; knowsLevel2: boolean } {
  const { fwVersion, ...identity } = sent;
  const knowsLevel2 = fwVersion === CLIENT_ANNOUNCEMENT;
  return { identity: knowsLevel2 ? identity : sent, knowsLevel2 };
}

/** Whether the listener that sent this welcome knows level 2. */
export function offersLevel2({ additions }: Body<"connectClientRes">): boolean {
  return (additions?.level ?? 1) >= 2;
}
