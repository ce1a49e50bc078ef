// bankd_pcsc_slots.csv: rows of bank, slot and an expression for the reader's name.
import { parse } from "csv-parse/sync";
import { type BankSlot, MAX_ID } from "../rspro/messages.ts";
import { errorText } from "../text/error_text.ts";
import { posixRegex } from "./posix_regex.ts";
import { type Columns, columnsOf } from "./slots_header.ts";

/** Which reader a bank slot is. */
export interface ReaderRule extends BankSlot {
  line: number;
  source: string;
  pattern: RegExp;
}

interface Row {
  record: string[];
  info: { lines: number };
}

/** A line that starts with #, but not with a spreadsheet's error such as #REF!. */
const COMMENT = /^ *#(?![A-Z/0]+[!?]|N\/A).*/gm;

const isNumber = (field: string): boolean => /^\s*[+-]?\d+([.,]0*)?\s*$/.test(field);

/** Finds the first field that is a number, and takes the character beside it for the separator. */
function detectDelimiter(text: string): string {
  const [, after, before] = /^ *"?\d+"? *([,;\t|])|([,;\t|]) *"?\d+"? *(?:\2|$)/m.exec(text) ?? [];
  return after ?? before ?? ",";
}

function readRecords(text: string): Row[] {
  // A name copied from a web page may have no-break spaces, which no reader's name has.
  text = text.replace(COMMENT, "").replaceAll("\u00a0", " ");
  return parse(text, {
    delimiter: detectDelimiter(text),
    record_delimiter: "\n",
    info: true,
    relax_column_count: true,
    relax_quotes: true,
    trim: true,
  }) as unknown as Row[];
}

function parseId(what: string, field: string): number {
  const value = isNumber(field) ? parseInt(field, 10) : NaN;
  if (value >= 0 && value <= MAX_ID) return value;
  throw new Error(`the ${what} "${field}" is not a number in 0-${MAX_ID}`);
}

function parseRule(fields: string[], { order, count }: Columns, line: number): ReaderRule {
  const [bank, slot, source] = order.map((column) => fields[column] ?? "");
  const ids = { bankId: parseId("bank", bank), slotNr: parseId("slot", slot) };
  if (source === "") throw new Error("it names no reader; expected bank, slot and reader");
  if (fields.slice(count).some(Boolean)) {
    throw new Error(`it has more than ${count} fields; put the reader's name in double quotes`);
  }
  if (source.includes("\ufffd")) throw new Error("it is not UTF-8; save the file as that");
  if (source.includes("\n")) throw new Error("the reader's name spans lines; check the quotes");
  try {
    return { ...ids, line, source, pattern: posixRegex(source) };
  } catch (cause) {
    throw new Error(`"${source}" is not a regular expression: ${errorText(cause)}`, { cause });
  }
}

/** Reads the decoded text of a slots file. Throws an Error that names the line at fault. */
export function parseSlotsCsv(text: string): ReaderRule[] {
  const rows = readRecords(text).filter(({ record }) => record.some(Boolean));
  // The data begin at the first row with a number in it. So a mistyped first row is reported, and
  // not skipped as a header.
  const first = rows.findIndex(({ record }) =>
    record.some(isNumber) || /^\W*\d+\W+\d+\W/.test(record[0])
  );
  if (first < 0) return [];
  const columns = first > 0 ? readRow(rows[first - 1], columnsOf) : columnsOf([]);
  return rows.slice(first)
    .map((row) => readRow(row, (fields) => parseRule(fields, columns, row.info.lines)));
}

function readRow<T>({ record, info }: Row, read: (fields: string[]) => T): T {
  try {
    return read(record);
  } catch (cause) {
    throw new Error(`line ${info.lines}: ${errorText(cause)}`, { cause });
  }
}
