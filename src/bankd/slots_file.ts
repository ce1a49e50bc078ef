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
  /** The rule of each slot, by its number. */
  rules: Map<number, ReaderRule>;
  /** A sentence for each line that does not count, although it may be meant for this bank. */
  warnings: string[];
  /** A sentence that names the rows of other banks, if there are any. */
  note: string | undefined;
  /** The file holds nothing at all, not even a comment. */
  isBlank: boolean;
}

/** Reads the rules of one bank. Throws an Error that names the file, and the line at fault. */
export async function readBankRules({ path, bankId, slotCount }: SlotsFile): Promise<BankRules> {
  const text = await readTextFile(path).catch((cause) => {
    const advice = 'it needs rows such as "1","0","Reader Name 00 00", which --list-readers prints';
    throw new Error(`${errorText(cause)}; ${advice}, or use --soft-sim`, { cause });
  });
  const warnings: string[] = [];
  const ignore = (line: number, reason: string): void =>
    void warnings.push(`Ignoring line ${line} of ${path}: ${reason}`);
  let rows: ReaderRule[];
  try {
    rows = parseSlotsCsv(text, ignore);
  } catch (cause) {
    throw new Error(`Cannot use ${path}: ${errorText(cause)}`, { cause });
  }
  const rules = new Map<number, ReaderRule>();
  for (const rule of rows.filter((row) => row.bankId === bankId)) {
    const { slotNr, line } = rule;
    if (slotNr >= slotCount) ignore(line, `--num-slots is ${slotCount}`);
    else if (rules.has(slotNr)) ignore(line, `slot ${slotNr} has an earlier row`);
    else rules.set(slotNr, rule);
  }
  if (rules.size === 0) {
    warnings.push(`${path} names no reader for bank ${bankId}; check --bank-id`);
  }
  const others = rows.filter((row) => row.bankId !== bankId);
  if (others.length > 0 && rows.every(({ slotNr }) => slotNr === bankId)) {
    warnings.push(
      `Every row of ${path} has the slot ${bankId}; the bank must come before the slot`,
    );
  }
  const lines = others.map(({ line }) => line).join(", ");
  const note = lines ? `These lines of ${path} are for other banks: ${lines}` : undefined;
  return { rules, warnings, note, isBlank: text.trim() === "" };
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
