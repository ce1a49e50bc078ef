// MILENAGE, 3GPP TS 35.206 clause 4.1.
import { concat, xor } from "./bytes.ts";

/** The subscriber key K and the operator's constant OPc, 16 bytes each. */
export interface Keys {
  k: Uint8Array;
  opc: Uint8Array;
}

/** What MILENAGE derives from one RAND. */
export interface Milenage {
  /** f1 */
  macA(sqn: Uint8Array, amf: Uint8Array): Uint8Array;
  /** f1* */
  macS(sqn: Uint8Array, amf: Uint8Array): Uint8Array;
  /** f2 */
  res: Uint8Array;
  /** f3 */
  ck: Uint8Array;
  /** f4 */
  ik: Uint8Array;
  /** f5 */
  ak: Uint8Array;
  /** f5* */
  akStar: Uint8Array;
}

interface NodeCrypto {
  createCipheriv(name: string, key: Uint8Array, iv: null): { update(data: Uint8Array): Uint8Array };
}

/** Computes f1 to f5* for `rand`. */
export function milenage({ k, opc }: Keys, rand: Uint8Array): Milenage {
  // Web Crypto is asynchronous, and a static import would slow the start of every command.
  const crypto = process.getBuiltinModule("node:crypto") as NodeCrypto;
  const cipher = crypto.createCipheriv("aes-128-ecb", k, null);
  const encrypt = (block: Uint8Array): Uint8Array => Uint8Array.from(cipher.update(block));
  const rotate = (block: Uint8Array, bits: number): Uint8Array =>
    concat(block.subarray(bits / 8), block.subarray(0, bits / 8));

  const temp = encrypt(xor(rand, opc));
  const out1 = (sqn: Uint8Array, amf: Uint8Array): Uint8Array =>
    xor(encrypt(xor(temp, rotate(xor(concat(sqn, amf, sqn, amf), opc), 64))), opc);
  const out = (r: number, c: number): Uint8Array => {
    const block = rotate(xor(temp, opc), r);
    block[15] ^= c;
    return xor(encrypt(block), opc);
  };
  const out2 = out(0, 1);
  return {
    macA: (sqn, amf) => out1(sqn, amf).slice(0, 8),
    macS: (sqn, amf) => out1(sqn, amf).slice(8),
    res: out2.slice(8),
    ck: out(32, 2),
    ik: out(64, 4),
    ak: out2.slice(0, 6),
    akStar: out(96, 8).slice(0, 6),
  };
}
