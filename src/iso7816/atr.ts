// The answer to reset (ISO 7816-3, 8.2).

/** The longest ATR that the standard allows, and that a board takes. */
export const MAX_ATR_LENGTH = 33;
const DIRECT = 0x3b;
const INVERSE = 0x3f;
/** Not a protocol: it announces global interface bytes. */
const GLOBAL = 15;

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
  const named = groups.slice(1).map((group) => group.protocol);
  const hasChecksum = named.some((named) => named !== 0);
  const offersT0 = named.includes(0) || named.every((named) => named === GLOBAL);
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
  return { groups, historical, offersT0, problem };
}

/**
 * An ATR that a board can honour: direct convention, T=0 only and no speed but the default one.
 * The voltage classes, the clock-stop mode and the historical bytes stay.
 */
export function compatibleAtr(bytes: Uint8Array): Uint8Array {
  const { groups, historical } = parseAtr(bytes);
  // The classes are in the first TA for T=15, which cannot be TA2 (8.3).
  const classes = groups.slice(2).find(({ protocol, ta }) =>
    protocol === GLOBAL && ta !== undefined
  )
    ?.ta;
  if (classes === undefined) return Uint8Array.of(DIRECT, historical.length, ...historical);
  const atr = Uint8Array.of(
    DIRECT,
    0x80 | historical.length,
    0x80,
    0x1f,
    classes,
    ...historical,
    0,
  );
  atr[atr.length - 1] = checksum(atr);
  return atr;
}

function checksum(bytes: Uint8Array): number {
  return bytes.subarray(1).reduce((sum, byte) => sum ^ byte, 0);
}
