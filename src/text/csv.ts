// Splits CSV into rows, as leniently as spreadsheets read it.
import { parse } from "csv-parse/sync";

/** The characters that spreadsheets put between fields. */
export const CSV_DELIMITERS: readonly string[] = [",", ";", "\t", "|"];

export interface CsvRow {
  /** Without the spaces around them. Rows may differ in length. */
  fields: string[];
  /** The line on which the row ends, counted from 1. */
  line: number;
}

/**
 * The rows that are not empty, of a text with plain newlines. Throws an Error that names the line
 * of a wrong quote. It repeats nothing of the text, which may hold secrets.
 */
export function readCsvRows(text: string, delimiter: string): CsvRow[] {
  const rows: CsvRow[] = [];
  let lastLine = 0;
  try {
    parse(text, {
      delimiter,
      record_delimiter: "\n",
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      on_record(fields: string[], { lines }): null {
        lastLine = lines;
        if (fields.some(Boolean)) rows.push({ fields, line: lines });
        return null;
      },
    });
  } catch (cause) {
    throw new Error(`line ${lastLine + 1}: a quote is not closed, or has text after it`, { cause });
  }
  return rows;
}
