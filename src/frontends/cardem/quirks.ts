// What the versions of the cardem firmware do differently. No other file compares versions.

/** Major, minor, patch, and the number of commits since that release. */
type Version = readonly [number, number, number, number];

interface Quirk {
  /** The first version that has it; the oldest by default. */
  since?: Version;
  /** The first version without it; none by default. */
  until?: Version;
  /** How the log names it, if it is a fault that users should know of. */
  fault?: string;
}

const QUIRKS = {
  /** The interrupt endpoint is unused, so the lines must be polled. */
  noReports: {
    until: [0, 8, 0, 0],
    fault: "it does not report resets, so the card can miss a short one",
  },
  /** A reset leaves the bytes that are queued for the modem where they are. */
  keepsQueueOverReset: {
    until: [0, 8, 0, 0],
    fault:
      "it keeps an unsent answer over a reset, which can then reach the wrong command unnoticed",
  },
  /** Without a presence pin, each CARDINSERT loses one of the ten buffers. */
  leaksOnCardInsert: { until: [0, 8, 0, 0] },
  /** The interrupt endpoint's bInterval is 16 ms, not 1. */
  slowReports: {
    since: [0, 8, 0, 0],
    until: [0, 8, 1, 30],
    fault: "it reports resets late, so a modem's first command waits up to 0.2 s",
  },
  /** After a command's data, NULL bytes start only once the host has sent something. */
  noNullAfterData: {
    since: [0, 8, 0, 0],
    until: [0, 8, 1, 40],
    fault: "it sends no NULL bytes after a command's data, which the client mends",
  },
  /** While the local SIM is selected, the slot takes its power for off. */
  localSimCutsPower: { since: [0, 9, 0, 0] },
  /** The table of divisors lacks 12 and 20. */
  lacksDivisors: {
    until: [0, 9, 1, 5],
    fault: "it accepts a PPS to D = 12 or 20 but keeps its speed",
  },
  /** F/D must be under 1,024, not 2,048. */
  narrowRatio: { until: [0, 9, 1, 7] },
  /** TX_DATA is dropped from the start of a reset to the end of the ATR. */
  dropsAnswersInReset: { since: [0, 9, 1, 18] },
} as const satisfies Record<string, Quirk>;

/** Which quirks a board has. */
export type Quirks = Readonly<Record<keyof typeof QUIRKS, boolean>>;

/**
 * The release that a board is at least, judged by its echo of CONFIG: 0.7 sends none, 0.8 five
 * bytes and 0.9 six.
 */
export type Generation = "0.7" | "0.8" | "0.9";

const OLDEST: Version = [0, 7, 0, 0];

/** Reads a version such as `0.8.1.34-e450`. */
function parseVersion(text: string | undefined): Version | undefined {
  // 0.8.2 is 0.8.1 with another Makefile, and has none of the fixes that followed 0.8.1.
  const match = text?.replace(/^0\.8\.2\b.*/, "0.8.1")
    .match(/^v?(\d+)\.(\d+)(?:\.(\d+))?(?:[.-](\d+)-)?/);
  if (!match) return undefined;
  const [, major, minor, patch = 0, commits = 0] = match;
  return [Number(major), Number(minor), Number(patch), Number(commits)];
}

function isBefore(version: Version, other: Version): boolean {
  const at = version.findIndex((part, at) => part !== other[at]);
  return at >= 0 && version[at] < other[at];
}

function has(version: Version, { since, until }: Quirk): boolean {
  return !(since && isBefore(version, since)) && (!until || isBefore(version, until));
}

/** The quirks of a version as a board names it. One that cannot be read counts as the oldest. */
export function quirksOfVersion(text: string | undefined): Quirks {
  const version = parseVersion(text) ?? OLDEST;
  const entries = Object.entries(QUIRKS).map(([name, quirk]) => [name, has(version, quirk)]);
  return Object.fromEntries(entries) as Quirks;
}

/**
 * The quirks to work round on a board. A build between 0.8 and 0.9 counts as 0.8, which is always
 * safe. Only `version` tells later builds from 0.9.0.
 */
export function quirksOfBoard(generation: Generation, version?: string): Quirks {
  const isLater = generation === "0.9" && !isBefore(parseVersion(version) ?? OLDEST, [0, 9, 0, 0]);
  return quirksOfVersion(isLater ? version : generation);
}

/** What is known to be wrong with a version, for the log. */
export function knownFaults(text: string): string[] {
  const version = parseVersion(text);
  if (!version) return [];
  return Object.values<Quirk>(QUIRKS).filter((quirk) => has(version, quirk))
    .flatMap(({ fault }) => fault ?? []);
}
