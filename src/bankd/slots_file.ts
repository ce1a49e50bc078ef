// The slots file as one bank sees it: reading it, checking it against the readers, and writing one.
import { errorText } from "../text/error_text.ts";
import { readTextFile } from "../text/text_file.ts";
import { literalRegex } from "./posix_regex.ts";
import { parseSlotsCsv, type ReaderRule } from "./slots_csv.ts";

export interface SlotsFile {
  path: string;
  bankId: number;
  slotCount: number;
}

export interface BankRules {
  /** By slot. */
  rules: Map<number, ReaderRule>;
  /** A sentence for each row of this bank that does not count. */
  warnings: string[];
  /** The file holds nothing at all, not even a comment. */
  isBlank: boolean;
}

/** Reads the rules of one bank. Throws an Error that names the file, and the line at fault. */
export async function readBankRules({ path, bankId, slotCount }: SlotsFile): Promise<BankRules> {
  const text = await readTextFile(path).catch((cause) => {
    const advice = 'it needs rows such as "1","0","Reader Name 00 00", which --list-readers prints';
    throw new Error(`${errorText(cause)}; ${advice}, or use --soft-sim`, { cause });
  });
  let rows: ReaderRule[];
  try {
    rows = parseSlotsCsv(text);
  } catch (cause) {
    throw new Error(`Cannot use ${path}: ${errorText(cause)}`, { cause });
  }
  const rules = new Map<number, ReaderRule>();
  const warnings: string[] = [];
  for (const rule of rows.filter((row) => row.bankId === bankId)) {
    const { slotNr, line } = rule;
    const ignoring = `Ignoring line ${line} of ${path}`;
    if (slotNr >= slotCount) warnings.push(`${ignoring}: --num-slots is ${slotCount}`);
    else if (rules.has(slotNr)) warnings.push(`${ignoring}: slot ${slotNr} has an earlier row`);
    else rules.set(slotNr, rule);
  }
  if (rules.size === 0) {
    warnings.push(`${path} names no reader for bank ${bankId}; check --bank-id`);
  }
  return { rules, warnings, isBlank: text.trim() === "" };
}

/** A sentence for each rule that does not pick exactly one of `readers`, for itself alone. */
export function matchWarnings(path: string, rules: ReaderRule[], readers: string[]): string[] {
  const warnings: string[] = [];
  const takenBy = new Map<string, ReaderRule>();
  for (const rule of rules) {
    const row = `line ${rule.line} of ${path} (slot ${rule.slotNr})`;
    const matches = readers.filter((name) => rule.pattern.test(name));
    if (matches.length === 0) {
      const hint = readers.includes(rule.source)
        ? `; as an expression, that name is written ${literalRegex(rule.source)}`
        : "";
      warnings.push(`${row} matches no reader: "${rule.source}"${hint}`);
      continue;
    }
    const [reader] = matches;
    if (matches.length > 1) {
      warnings.push(`${row} matches ${matches.length} readers, and takes the first: "${reader}"`);
    }
    const rival = takenBy.get(reader);
    if (rival) {
      const other = `line ${rival.line} (slot ${rival.slotNr})`;
      warnings.push(`${row} matches the same reader as ${other}: "${reader}"`);
    } else takenBy.set(reader, rule);
  }
  return warnings;
}

/** A slots file that gives each of `readers` a slot, in order. Osmocom's bankd can read it too. */
export function formatSlotsFile(bankId: number, readers: string[]): string {
  return readers.map((name, slotNr) => `"${bankId}","${slotNr}","${literalRegex(name)}"\n`).join(
    "",
  );
}
