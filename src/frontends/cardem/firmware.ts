// The ATRs and speeds that the cardem firmware cannot honour.

import { MAX_ATR_LENGTH, parseAtr, speedOf } from "../../iso7816/atr.ts";
import { quirksOfVersion } from "./quirks.ts";

/** The board rounds F/D down. With this relative error, it is half a bit off after one byte. */
const MAX_SPEED_ERROR = 0.05;
const DEFAULT_RATIO = 372;

/** Why a board cannot run at the speed that TA1 or PPS1 names. An unknown version counts as old. */
export function speedProblem(code: number, version: string | undefined): string | undefined {
  const speed = speedOf(code), name = `speed ${Uint8Array.of(code).toHex()}`;
  if (!speed) return `${name} is not defined`;
  const { f, d } = speed, ratio = f / d;
  const { lacksDivisors, narrowRatio } = quirksOfVersion(version);
  if (((d === 12 || d === 20) && lacksDivisors) || ratio >= (narrowRatio ? 1024 : 2048)) {
    return `this firmware accepts ${name} (F = ${f}, D = ${d}) but does not switch to it`;
  }
  if (1 - Math.floor(ratio) / ratio <= MAX_SPEED_ERROR) return undefined;
  return `the board cannot keep ${name} (F = ${f}, D = ${d}) exactly enough`;
}

/** Lists what an ATR offers that a board with this firmware cannot do. */
export function atrProblems(bytes: Uint8Array, version: string | undefined): string[] {
  const { groups, inverse, protocols } = parseAtr(bytes);
  const ta1 = groups[0].ta, ta2 = groups[1]?.ta;
  const problems: string[] = [];
  if (bytes.length > MAX_ATR_LENGTH) problems.push(`it is over ${MAX_ATR_LENGTH} bytes long`);
  if (inverse) problems.push("it announces the inverse convention");
  const others = protocols.filter((protocol) => protocol !== 0).map((each) => `T=${each}`);
  if (others.length > 0) problems.push(`it offers ${others.join(" and ")}, and only T=0 works`);
  const speed = ta1 === undefined ? { f: DEFAULT_RATIO, d: 1 } : speedOf(ta1);
  const isDefault = speed !== undefined && speed.f / speed.d === DEFAULT_RATIO;
  // TA2 puts the modem into its protocol and speed at once; the board changes only on a PPS.
  if (ta2 !== undefined && (!isDefault || (ta2 & 0x1f) !== 0)) {
    problems.push("it asks for specific mode (TA2), which the firmware does not have");
  } else if (ta1 !== undefined) {
    const problem = speedProblem(ta1, version);
    if (problem) problems.push(problem);
  }
  return problems;
}
