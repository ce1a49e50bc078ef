// AUTHENTICATE, 3GPP TS 31.102 clause 7.1, and the network's half of it.
import { concat, lv, xor } from "./bytes.ts";
import { type Milenage, milenage } from "./milenage.ts";
import { isAllowed } from "./pin.ts";
import { ADF, ADF_ISIM, KEYS } from "./profile.ts";
import { type CardAnswer, type CardState, type Handler, SW } from "./state.ts";

const CONTEXT = { gsm: 0x80, umts: 0x81 } as const;
const TAG = { success: 0xdb, resynchronise: 0xdc } as const;

const sqnBytes = (sqn: number): Uint8Array =>
  Uint8Array.fromHex(sqn.toString(16).padStart(12, "0"));
/** XORs the two halves. */
const fold = (bytes: Uint8Array): Uint8Array =>
  xor(bytes.subarray(0, bytes.length / 2), bytes.subarray(bytes.length / 2));
/** The conversion function c3 of TS 33.102 clause 6.8.1.2. */
const gsmKey = ({ ck, ik }: Milenage): Uint8Array => fold(xor(ck, ik));

/** SRES and Kc for a GSM challenge, by the conversion functions c2 and c3. */
export function gsmTriplet(rand: Uint8Array): { sres: Uint8Array; kc: Uint8Array } {
  const f = milenage(KEYS, rand);
  return { sres: fold(f.res), kc: gsmKey(f) };
}

function umtsAnswer(f: Milenage, autn: Uint8Array, card: CardState, isIsim: boolean): CardAnswer {
  const sqn = xor(autn.subarray(0, 6), f.ak);
  if (f.macA(sqn, autn.subarray(6, 8)).toHex() !== autn.subarray(8).toHex()) return SW.wrongMac;
  const value = parseInt(sqn.toHex(), 16);
  if (value <= card.sqn) {
    // AUTS, TS 33.102 clause 6.3.3: its MAC is taken over an AMF of zero.
    const own = sqnBytes(card.sqn);
    const auts = concat(xor(own, f.akStar), f.macS(own, new Uint8Array(2)));
    return concat([TAG.resynchronise], lv(auts));
  }
  card.sqn = value;
  return concat([TAG.success], lv(f.res), lv(f.ck), lv(f.ik), isIsim ? [] : lv(gsmKey(f)));
}

/** AUTHENTICATE in the USIM's 3G or GSM security context, or the ISIM's IMS AKA. */
export const authenticate: Handler = ({ p1, p2, data }, channel, card) => {
  if (p1 !== 0 || (p2 & 0xf8) !== 0x80) return SW.wrongP1P2;
  if (p2 !== CONTEXT.gsm && p2 !== CONTEXT.umts) return SW.contextNotSupported;
  const isIsim = channel.df === ADF_ISIM;
  if (isIsim && p2 === CONTEXT.gsm) return SW.contextNotSupported;
  if (!isIsim && !channel.df.startsWith(ADF)) return SW.conditionsNotSatisfied;
  if (!isAllowed("pin", card)) return SW.securityNotSatisfied;
  const isGsm = p2 === CONTEXT.gsm;
  if (data.length !== (isGsm ? 17 : 34)) return SW.wrongLength;
  if (data[0] !== 16 || (!isGsm && data[17] !== 16)) return SW.wrongData;
  const rand = data.subarray(1, 17);
  if (!isGsm) return umtsAnswer(milenage(KEYS, rand), data.subarray(18), card, isIsim);
  const { sres, kc } = gsmTriplet(rand);
  return concat(lv(sres), lv(kc));
};

/** A network's challenge, and the answer that proves the card holds K. */
export interface Challenge {
  rand: Uint8Array;
  autn: Uint8Array;
  res: Uint8Array;
  /** The AUTHENTICATE command that carries RAND and AUTN, on the basic channel. */
  command: Uint8Array;
}

/** Makes a challenge with a random RAND. A card accepts it if `sqn` is above all it has seen. */
export function makeChallenge(sqn = 1): Challenge {
  const rand = crypto.getRandomValues(new Uint8Array(16));
  const amf = Uint8Array.of(0x80, 0x00);
  const f = milenage(KEYS, rand);
  const autn = concat(xor(sqnBytes(sqn), f.ak), amf, f.macA(sqnBytes(sqn), amf));
  const command = concat([0x00, 0x88, 0x00, CONTEXT.umts], lv(concat(lv(rand), lv(autn))));
  return { rand, autn, res: f.res, command };
}
