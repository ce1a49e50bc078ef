// The answer to reset (ISO 7816-3, 8.2).

/** The longest ATR that the standard allows, and that a board takes. */
export const MAX_ATR_LENGTH = 33;
const DIRECT = 0x3b;
const INVERSE = 0x3f;
/** Not a protocol: it announces global interface bytes. */
const GLOBAL = 15;

/** Tables 7 and 8, by index; 0 where the standard defines none. */
const F = [372, 372, 558, 744, 1116, 1488, 1860, 0, 0, 512, 768, 1024, 1536, 2048, 0, 0];
const D = [0, 1, 2, 4, 8, 16, 32, 64, 12, 20, 0, 0, 0, 0, 0, 0];

/** TAi, TBi and TCi, with the protocol that TD(i-1) named for them. */
interface Group {
  protocol?: number;
  ta?: number;
  tb?: number;
  tc?: number;
}

export interface Atr {
  groups: Group[];
  historical: Uint8Array;
  inverse: boolean;
  /** The protocols that it names, each once; none means T=0. */
  protocols: number[];
  /** Whether the card offers T=0. */
  offersT0: boolean;
  /** What is wrong with the bytes, if anything. */
  problem?: string;
}

/** Reads as much of an ATR as there is. It never throws: no card is rejected for its ATR. */
export function parseAtr(bytes: Uint8Array): Atr {
  const groups: Group[] = [];
  let at = 2;
  let protocol: number | undefined;
  for (let indicator = bytes[1] ?? 0;; protocol = indicator & 0x0f) {
    const next = (bit: number): number | undefined => indicator & bit ? bytes[at++] : undefined;
    groups.push({ protocol, ta: next(0x10), tb: next(0x20), tc: next(0x40) });
    const td = next(0x80);
    if (td === undefined) break;
    indicator = td;
  }
  const historical = bytes.slice(at, at += bytes[1] & 0x0f);
  const named = groups.slice(1).map((group) => group.protocol!);
  const hasChecksum = named.some((named) => named !== 0);
  const protocols = [...new Set(named)].filter((each) => each !== GLOBAL);
  const offersT0 = protocols.length === 0 || protocols.includes(0);
  const length = at + (hasChecksum ? 1 : 0);

  let problem: string | undefined;
  if (bytes[0] !== DIRECT && bytes[0] !== INVERSE) problem = "it does not start with 3b or 3f";
  else if (bytes.length !== length) {
    problem = `its length is ${bytes.length} bytes, but it announces ${length}`;
  } else if (length > MAX_ATR_LENGTH) problem = `its length is over ${MAX_ATR_LENGTH} bytes`;
  else if (hasChecksum && checksum(bytes) !== 0) {
    const right = Uint8Array.of(checksum(bytes.subarray(0, -1))).toHex();
    problem = `its checksum should be ${right}`;
  }
  return { groups, historical, inverse: bytes[0] === INVERSE, protocols, offersT0, problem };
}

/** The F and D that TA1 or PPS1 names, if the standard defines both. */
export function speedOf(code: number): { f: number; d: number } | undefined {
  const f = F[code >> 4], d = D[code & 0x0f];
  return f && d ? { f, d } : undefined;
}

/**
 * An ATR that a board can honour: direct convention, T=0 only and no speed but the default one.
 * The historical bytes stay, and all that T=15 says: voltage classes, clock stop, eUICC support.
 */
export function compatibleAtr(bytes: Uint8Array): Uint8Array {
  const { groups, historical } = parseAtr(bytes);
  const atr = [DIRECT, historical.length];
  // Where the byte stands that announces the next group: T0 at first, then the last TD.
  let indicatorAt = 1;
  const addGroup = (td: number, ...values: number[]): void => {
    atr[indicatorAt] |= 0x80;
    indicatorAt = atr.length;
    atr.push(td, ...values);
  };
  // T=15 can be named from TD2 on (8.2.3).
  for (const { protocol, ta, tb, tc } of groups.slice(2)) {
    const values = [ta, tb, tc].filter((value) => value !== undefined);
    if (protocol !== GLOBAL || values.length === 0) continue;
    if (indicatorAt === 1) addGroup(0);
    if (atr.length + 1 + values.length + historical.length + 1 > MAX_ATR_LENGTH) break;
    const present = (value: number | undefined, bit: number): number =>
      value === undefined ? 0 : bit;
    addGroup(present(ta, 0x10) | present(tb, 0x20) | present(tc, 0x40) | GLOBAL, ...values);
  }
  atr.push(...historical);
  if (indicatorAt > 1) atr.push(checksum(Uint8Array.from(atr)));
  return Uint8Array.from(atr);
}

function checksum(bytes: Uint8Array): number {
  return bytes.subarray(1).reduce((sum, byte) => sum ^ byte, 0);
}
