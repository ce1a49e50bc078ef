// How a bankd announces our additions to RSPRO in its greeting.
//
// Osmocom's programs skip a field that they do not know, but the decoder of its TTCN-3 tests rejects
// the whole message. So `additions` is sent only if it holds something. An empty one travels as a
// word in the identity's optional firmware version, which every decoder knows.

import type { Body } from "./messages.ts";

type BankHello = Body<"connectBankReq">;

const ANNOUNCEMENT = "rspro-additions-1";

/** The greeting as it is sent. */
export function packBankHello(hello: BankHello): BankHello {
  const { additions, ...standard } = hello;
  if (!additions || Object.values(additions).some((value) => value !== undefined)) return hello;
  return { ...standard, identity: { ...hello.identity, fwVersion: ANNOUNCEMENT } };
}

/** The greeting as it was meant. */
export function unpackBankHello(hello: BankHello): BankHello {
  const { fwVersion, ...identity } = hello.identity;
  return fwVersion === ANNOUNCEMENT ? { additions: {}, ...hello, identity } : hello;
}
