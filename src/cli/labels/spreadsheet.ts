// Reads labels from a vendor's spreadsheet: a column of ICCIDs, and a key for each other heading.
// No value from a column of secrets is returned, or quoted in an error.
import { changedLabels, checkLabel, type Labels } from "../../api/labels.ts";
import { parseIccid } from "../../iso7816/iccid.ts";
import type { CsvRow } from "../../text/csv.ts";
import { errorText } from "../../text/error_text.ts";
import { luhnDigit } from "../../text/luhn.ts";
import { decodeText, readDataFile } from "../../text/text_file.ts";
import { cellValue, findTable } from "./header.ts";
import { isSecret, keyOf } from "./headings.ts";

/** The most that the server takes in one change. */
const MAX_FILE_MIB = 16;
/** A spreadsheet keeps this many digits of a number, and shows zeros for the rest. */
const SPREADSHEET_DIGITS = 15;
const ROUNDED = /^\d([.,]\d+)?E\+\d\d$/i;
const ROUNDING_CURE = "Format the column as text, and fill it again from the vendor's file";
const NOT_UTF8 = 'it is not UTF-8; save the file as "CSV UTF-8"';

export interface Spreadsheet {
  /** By ICCID. An empty cell gives no label. */
  labels: Record<string, Labels>;
  keys: string[];
  /** The headings of the columns that were left out for their secrets. */
  secrets: string[];
  /** The headings that were left out as no label may have their key, such as `Bank`. */
  reserved: string[];
}

/** Throws an Error that names the file, the line and the cause. */
export async function readSpreadsheet(path: string): Promise<Spreadsheet> {
  const bytes = await readDataFile(path, MAX_FILE_MIB);
  try {
    return parseSpreadsheet(bytes);
  } catch (cause) {
    throw new Error(`Cannot use ${path}: ${errorText(cause)}`, { cause });
  }
}

/** Throws an Error that names the line and the cause. */
export function parseSpreadsheet(bytes: Uint8Array): Spreadsheet {
  // ZIP holds .xlsx and .ods, and the other signature is that of .xls.
  if (/^(504b0304|d0cf11e0)/.test(bytes.subarray(0, 4).toHex())) {
    throw new Error("it is a workbook; save its sheet as CSV");
  }
  const text = decodeText(bytes);
  if (text.includes("\0")) {
    throw new Error('it is not text in UTF-8 or UTF-16; save it as "CSV UTF-8"');
  }
  if (text.trim() === "") throw new Error("it is empty");
  const { header, iccidColumn, rows } = findTable(text);
  const { keys, secrets, reserved } = inRow(header, () => readHeader(header.fields, iccidColumn));

  const labels: Spreadsheet["labels"] = {};
  // Files that were joined repeat their header.
  const cardRows = rows.filter(({ fields }) => fields[iccidColumn] !== header.fields[iccidColumn]);
  // Some programs end each row but the header with a separator.
  const shortest = cardRows.reduce((least, { fields }) => Math.min(least, fields.length), Infinity);
  const usualLength = Math.max(header.fields.length, shortest);
  for (const row of cardRows) {
    inRow(row, () => {
      const iccid = readIccid(row.fields[iccidColumn] ?? "");
      if (row.fields.length !== usualLength) checkShift(row.fields, header.fields, keys);
      const own = readLabels(row.fields, header.fields, keys);
      const earlier = labels[iccid] ?? {};
      const clash = Object.keys(own).find((key) =>
        Object.hasOwn(earlier, key) && earlier[key] !== own[key]
      );
      if (clash) throw new Error(`an earlier line gives ${iccid} another "${clash}"`);
      labels[iccid] = changedLabels(earlier, own);
    });
  }
  const iccids = Object.keys(labels);
  if (iccids.length === 0) throw new Error("it has a header, but no cards");
  const zeroed = iccids.every(endsInZeros) && iccids.find((iccid) => !hasCheckDigit(iccid));
  if (zeroed) {
    throw new Error(`a spreadsheet has rounded the ICCIDs, such as ${zeroed}. ${ROUNDING_CURE}`);
  }
  return { labels, keys: [...keys.values()], secrets, reserved };
}

function inRow<T>({ line }: CsvRow, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new Error(`line ${line}: ${errorText(cause)}`, { cause });
  }
}

/** `keys` holds the key of each column that gives labels. */
function readHeader(
  headings: string[],
  iccidColumn: number,
): { keys: Map<number, string>; secrets: string[]; reserved: string[] } {
  const keys = new Map<number, string>();
  const secrets: string[] = [];
  const reserved: string[] = [];
  for (const [column, heading] of headings.entries()) {
    if (column === iccidColumn || heading === "") continue;
    if (heading.includes("\ufffd")) throw new Error(NOT_UTF8);
    // "#" heads a column of row numbers.
    const key = heading === "#" ? "no" : keyOf(heading);
    if (isSecret(heading)) secrets.push(heading);
    else if (key === "bank") reserved.push(heading);
    else if ([...keys.values()].includes(key)) {
      throw new Error(`two columns have the key "${key}"; rename one`);
    } else {
      try {
        checkLabel(key, null);
      } catch (cause) {
        throw new Error(`rename the column "${heading}": ${errorText(cause)}`, { cause });
      }
      keys.set(column, key);
    }
  }
  if (keys.size > 0) return { keys, secrets, reserved };
  const leftOut = [...secrets, ...reserved].join(", ");
  throw new Error(`no column is left for labels, without those of ${leftOut}`);
}

function readIccid(field: string): string {
  const text = cellValue(field);
  if (text === "") throw new Error("it has no ICCID");
  if (ROUNDED.test(text)) {
    throw new Error(`a spreadsheet has rounded the ICCID to ${text}. ${ROUNDING_CURE}`);
  }
  try {
    const iccid = parseIccid(text);
    // In a row whose fields have shifted, this column may hold a PUK or an IMSI.
    if (iccid.length > SPREADSHEET_DIGITS || iccid.startsWith("89")) return iccid;
    throw new Error("it is too short, and does not begin with 89");
  } catch (cause) {
    throw new Error(`its ICCID is not one: ${errorText(cause)}`, { cause });
  }
}

/** Refuses a row of another length if a lost or added field could have moved a secret to a key. */
function checkShift(fields: string[], headings: string[], keys: Map<number, string>): void {
  const isShort = fields.length < headings.length;
  const mayHoldSecret = (column: number): boolean =>
    (isShort ? headings.slice(column) : headings.slice(0, column)).some(isSecret);
  if (![...keys.keys()].some((column) => fields[column] && mayHoldSecret(column))) return;
  throw new Error(
    `it has ${fields.length} fields, but the header has ${headings.length}, ` +
      "so a secret may stand under another heading",
  );
}

function readLabels(fields: string[], headings: string[], keys: Map<number, string>): Labels {
  // The first column may have no heading, as it then holds the numbers of the rows.
  const stray = fields.findIndex((field, column) =>
    field !== "" && !headings[column] && column > 0
  );
  if (stray >= 0) {
    throw new Error(
      `column ${stray + 1} has a value but no heading; give it one, or put a value that holds ` +
        "the separator in double quotes",
    );
  }
  const labels: Labels = {};
  for (const [column, key] of keys) {
    const value = cellValue(fields[column] ?? "");
    if (value.includes("\ufffd")) throw new Error(NOT_UTF8);
    if (ROUNDED.test(value)) {
      throw new Error(`a spreadsheet has rounded "${key}" to ${value}. ${ROUNDING_CURE}`);
    }
    if (value !== "") labels[key] = value;
  }
  return labels;
}

function endsInZeros(iccid: string): boolean {
  return /^0{3,}$/.test(iccid.slice(SPREADSHEET_DIGITS));
}

/** Most ICCIDs end in a check digit, which rounding rarely leaves right. */
function hasCheckDigit(iccid: string): boolean {
  return luhnDigit(iccid.slice(0, -1)) === Number(iccid.at(-1));
}
