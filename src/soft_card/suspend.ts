// SUSPEND UICC: ETSI TS 102 221 clause 11.1.22.
import { INS } from "../iso7816/tpdu.ts";
import { concat } from "./bytes.ts";
import { type Handler, SW } from "./state.ts";

const SUSPEND = 0, RESUME = 1;
const INS_SUSPEND_UICC = 0x76, INS_TERMINAL_CAPABILITY = 0xaa;
const TOKEN_BYTES = 8;

/** Whether a command may come before the resume. Any other deletes the saved state. */
export function keepsSuspension(ins: number, p1: number): boolean {
  if (ins === INS.select) return p1 !== 0x04;
  return [
    INS.readBinary,
    INS.readRecord,
    INS.getResponse,
    INS_TERMINAL_CAPABILITY,
    INS_SUSPEND_UICC,
  ]
    .includes(ins);
}

/** Saves the channels and which PINs are verified, or restores them for the right token. */
export const suspendUicc: Handler = ({ p1, p2, data }, _channel, card) => {
  if (p1 > RESUME || p2 !== 0) return SW.wrongP1P2;
  if (data.length !== (p1 === SUSPEND ? 4 : TOKEN_BYTES)) return SW.wrongLength;
  const keys = Object.keys(card.pins).map(Number);
  if (p1 === SUSPEND) {
    // A real card draws its token at random. A count lets tests compare two cards.
    const token = (++card.suspensions).toString(16).padStart(2 * TOKEN_BYTES, "0");
    const verifiedKeys = keys.filter((key) => card.pins[key].verified);
    card.suspension = { token, channels: structuredClone(card.channels), verifiedKeys };
    const longestDuration = data.subarray(2);
    return concat(longestDuration, Uint8Array.fromHex(token));
  }
  const saved = card.suspension;
  card.suspension = null;
  if (!saved) return SW.conditionsNotSatisfied;
  if (saved.token !== data.toHex()) return SW.securityNotSatisfied;
  card.channels = saved.channels;
  for (const key of keys) card.pins[key].verified = saved.verifiedKeys.includes(key);
  return SW.ok;
};
