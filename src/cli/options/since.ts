// The value of --since.

const UNIT_MS: Record<string, number> = { s: 1e3, m: 60e3, h: 3600e3, d: 86_400e3, w: 604_800e3 };
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/i;

/**
 * Reads an age such as `12h` or `1h30m`, or a date with an optional time, and returns that moment in
 * ISO 8601. A time without a zone is in UTC, as the history prints it. Throws an Error.
 */
export function parseSince(text: string, now: number = Date.now()): string {
  const age = text.toLowerCase().replaceAll(" ", "").replaceAll("min", "m");
  if (/^(\d+(\.\d+)?[smhdw])+$/.test(age)) {
    const parts = [...age.matchAll(/([\d.]+)(\w)/g)];
    const ageMs = parts.reduce((sum, [, number, unit]) => sum + Number(number) * UNIT_MS[unit], 0);
    return new Date(Math.max(0, now - ageMs)).toISOString();
  }
  const [, day, time = "00:00", zone = "Z"] = DATE.exec(text.trim()) ?? [];
  const moment = new Date(`${day}T${time}${zone.toUpperCase()}`);
  // Date takes 30 February for a day in March.
  if (day && !isNaN(moment.getTime()) && new Date(day).toISOString().startsWith(day)) {
    return moment.toISOString();
  }
  throw new Error("expected an age such as 30m, 12h or 7d, or a time such as 2026-03-01T08:00Z");
}
