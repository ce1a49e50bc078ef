import { suggest } from "../text/suggest.ts";

export const CATEGORIES = [
  "DMAIN",
  "DST2",
  "DRSPRO",
  "DGSMTAP",
  "DREST",
  "DSLOTMAP",
  "DBANKDW",
] as const;
export type Category = typeof CATEGORIES[number];

/** The levels, with the numbers that Osmocom programs give them. */
export const LEVELS = { debug: 1, info: 3, notice: 5, error: 7, fatal: 8 } as const;
export type Level = keyof typeof LEVELS;

/** The lowest level shown for each category. */
export type LogLevels = Record<Category, Level>;

/** The same level for every category. */
export function allAt(level: Level): LogLevels {
  return Object.fromEntries(CATEGORIES.map((category) => [category, level])) as LogLevels;
}

/** Reads a level's name or number. A number between two levels means the higher one. */
export function parseLevel(text: string): Level {
  const word = text.trim().toLowerCase().replace(/^logl_/, "");
  const level = (Object.keys(LEVELS) as Level[])
    .find((name) => /^\d+$/.test(word) ? LEVELS[name] >= Number(word) : name === word);
  if (level) return level;
  throw new Error(`"${text}" is not a level: use 1 debug, 3 info, 5 notice, 7 error or 8 fatal`);
}

/** Reads `DMAIN,5:DRSPRO`. Without a level all is shown; of a category left out, only errors. */
export function parseLogLevels(text: string): LogLevels {
  const levels = allAt("error");
  for (const entry of text.split(":").filter((entry) => entry.trim())) {
    const [, word, levelText] = /^([^,]*)(?:,(.*))?$/s.exec(entry)!;
    const name = word.trim().toUpperCase();
    const level = levelText === undefined ? "debug" : parseLevel(levelText);
    const category = CATEGORIES.find((known) => known === name);
    if (category) levels[category] = level;
    // Command lines written for the C programs may name libosmocore's own categories: DLINP, …
    else if (!/^DL[A-Z0-9]+$/.test(name)) {
      const known = CATEGORIES.join(", ");
      throw new Error(`"${word}" is not a category${suggest(name, CATEGORIES)}: use ${known}`);
    }
  }
  return levels;
}
