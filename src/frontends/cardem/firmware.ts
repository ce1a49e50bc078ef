// What the versions of the cardem firmware do differently, and what each cannot do.

import { MAX_ATR_LENGTH, parseAtr, speedOf } from "../../iso7816/atr.ts";

/**
 * How a board behaves, judged by its echo of CONFIG: 0.7 sends none, 0.8 five bytes and 0.9 six.
 * A build between two releases counts as the older one, which is always safe.
 */
export type Generation = "0.7" | "0.8" | "0.9";

/** Versions as major, minor, patch and the number of commits since that release. */
const REPORTS_LINES = [0, 8, 0, 0];
const FAST_REPORTS = [0, 8, 1, 30];
const NULL_AFTER_DATA = [0, 8, 1, 40];
const ALL_DIVISORS = [0, 9, 1, 5];
const WIDE_RATIO = [0, 9, 1, 7];

/** The board rounds F/D down. This much too fast, it is half a bit off by the end of a byte. */
const MAX_SPEED_ERROR = 0.05;
const DEFAULT_RATIO = 372;

/** Whether a version such as `0.8.1.34-e450` is before `fix`. Undefined if it cannot be read. */
function isBefore(version: string | undefined, fix: number[]): boolean | undefined {
  // 0.8.2 is 0.8.1 with another Makefile, and has none of the fixes that followed 0.8.1.
  const parts = version?.replace(/^0\.8\.2\b.*/, "0.8.1").match(
    /^v?(\d+)\.(\d+)(?:\.(\d+))?(?:[.-](\d+)-)?/,
  )?.slice(1);
  if (!parts) return undefined;
  const difference = fix.map((part, at) => Number(parts[at] ?? 0) - part).find((each) =>
    each !== 0
  );
  return difference !== undefined && difference < 0;
}

/** What is known to be wrong with a version, for the log. */
export function knownFaults(version: string): string[] {
  const faults: [number[], string][] = isBefore(version, REPORTS_LINES)
    ? [
      [REPORTS_LINES, "it does not report resets, so the card can miss a short one"],
      [REPORTS_LINES, "it keeps an unsent answer over a reset"],
    ]
    : [
      [FAST_REPORTS, "it reports resets late, so a modem's first command waits up to 0.2 s"],
      [NULL_AFTER_DATA, "it sends no NULL bytes after a command's data, which the client mends"],
    ];
  faults.push([ALL_DIVISORS, "it accepts a PPS to D = 12 or 20 but keeps its speed"]);
  return faults.filter(([fix]) => isBefore(version, fix)).map(([, text]) => text);
}

/** Why a board cannot run at the speed that TA1 or PPS1 names. An unknown version counts as old. */
export function speedProblem(code: number, version: string | undefined): string | undefined {
  const speed = speedOf(code), name = `speed ${Uint8Array.of(code).toHex()}`;
  if (!speed) return `${name} is not defined`;
  const { f, d } = speed, ratio = f / d;
  const lacks = (fix: number[]): boolean => isBefore(version, fix) ?? true;
  if (
    ((d === 12 || d === 20) && lacks(ALL_DIVISORS)) || ratio >= (lacks(WIDE_RATIO) ? 1024 : 2048)
  ) {
    return `this firmware accepts ${name} (F = ${f}, D = ${d}) but does not switch to it`;
  }
  if (1 - Math.floor(ratio) / ratio <= MAX_SPEED_ERROR) return undefined;
  return `the board cannot keep ${name} (F = ${f}, D = ${d}) exactly enough`;
}

/** Each promise in an ATR that a board with this firmware cannot keep. */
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
