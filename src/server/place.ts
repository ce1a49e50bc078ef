// The places that problems and the history are about, as operators name them.

import { parseIccid } from "../iso7816/iccid.ts";
import { type BankSlot, MAX_ID } from "../rspro/messages.ts";

/** The name of the server's own place. */
export const SERVER = "server";

/** `name` is the usual spelling. A client or a bank without `slotNr` stands for all its slots too. */
export type Place =
  | { kind: "client" | "bank"; name: string; id: number; slotNr?: number }
  | { kind: "iccid"; name: string }
  | { kind: "server"; name: typeof SERVER };

/** Reads `C23:0`, `C23`, `B1:0`, `B1`, `server` or an ICCID. Throws an Error for any other text. */
export function parsePlace(text: string): Place {
  if (text.toLowerCase() === SERVER) return { kind: "server", name: SERVER };
  const match = /^([BC])(\d+)(?::(\d+))?$/.exec(text.toUpperCase());
  if (!match) {
    if (/^\s*\d[^:]*$/.test(text)) return { kind: "iccid", name: parseIccid(text) };
    throw new Error("expected a place such as C23:0, C23, B1:0, B1 or server, or an ICCID");
  }
  const id = Number(match[2]), slotNr = match[3] === undefined ? undefined : Number(match[3]);
  if (Math.max(id, slotNr ?? 0) > MAX_ID) throw new Error(`expected numbers in 0-${MAX_ID}`);
  const name = `${match[1]}${id}${slotNr === undefined ? "" : `:${slotNr}`}`;
  return { kind: match[1] === "B" ? "bank" : "client", name, id, slotNr };
}

/** Whether `name` is this place or one of its slots. */
export function covers(place: { name: string }, name: string | undefined): boolean {
  return name !== undefined && (name === place.name || name.startsWith(`${place.name}:`));
}

/** Such as `B1`. */
export function bankPeerName(bankId: number): string {
  return `B${bankId}`;
}

/** The id in a name such as `B1` or `B1:0`. */
export function bankIdOf(name: string): number {
  return parseInt(name.slice(1));
}

/** The inverse of `bankSlotName`. Undefined for any other text. */
export function parseBankSlotName(name: string): BankSlot | undefined {
  const match = /^B(\d+):(\d+)$/.exec(name);
  return match ? { bankId: Number(match[1]), slotNr: Number(match[2]) } : undefined;
}
