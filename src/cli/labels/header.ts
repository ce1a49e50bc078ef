// Finds the separator, the header and the column of ICCIDs in a spreadsheet's text. There may be
// titles above the header, and those may look like one: "ICCID list, March".
import { tidyIccid } from "../../iso7816/iccid.ts";
import { CSV_DELIMITERS, type CsvRow, readCsvRows } from "../../text/csv.ts";
import { iccidScore } from "./headings.ts";

export interface Table {
  header: CsvRow;
  iccidColumn: number;
  /** The rows below the header. */
  rows: CsvRow[];
}

/** The header is looked for in this many lines. */
const MAX_TITLE_LINES = 100;

/**
 * A field's value in one line, without what a spreadsheet adds: the `="089"` or `'089` that keeps
 * digits as text, and the `.0` after a long number.
 */
export function cellValue(field: string): string {
  return field.replace(/^="(.*)"$/s, "$1").replace(/^'(?=[\d +-]+F?$)/i, "")
    .replace(/\s*\n\s*|\u00a0/g, " ").trim().replace(/(?<=^\d{7,})[.,]0+$/, "");
}

/** Whether a field is surely meant as an ICCID, even if it was rounded. All begin with 89. */
function holdsIccid(field: string): boolean {
  return /^(89[\dA-F]{15,}|8[.,]9\d*E\+?\d+)$/.test(tidyIccid(cellValue(field)));
}

/** Throws an Error that says what is missing. */
export function findTable(text: string): Table {
  // Only the start is split with every separator, since a wrong one may misread the quotes.
  const lines = text.split("\n", MAX_TITLE_LINES);
  const candidates = CSV_DELIMITERS.flatMap((delimiter) => {
    const found = findHeader(lines.map((line) => splitLine(line, delimiter)));
    return found ? { ...found, delimiter } : [];
  });
  // A title can pass for a header under another separator, but the real header lies below it.
  const [best] = candidates.sort((a, b) => b.index - a.index || b.width - a.width);
  if (!best) {
    throw new Error(
      'it has no header with a column "ICCID" and a column for a label. ' +
        "Columns must be separated by commas, semicolons, tabs or bars",
    );
  }
  // The titles become empty lines, which keeps the numbers of the others.
  const titles = lines.slice(0, best.index).join("\n").length + Math.min(best.index, 1);
  const [header, ...rows] = readCsvRows(
    "\n".repeat(best.index) + text.slice(titles),
    best.delimiter,
  );
  return { header, iccidColumn: chooseIccidColumn(header, rows), rows };
}

function splitLine(line: string, delimiter: string): string[] {
  try {
    return readCsvRows(line, delimiter)[0]?.fields ?? [];
  } catch {
    // A quoted field goes on in the next line.
    return line.split(delimiter);
  }
}

/**
 * The last row above the first ICCID that has a heading for them; without such a heading, the row
 * just above. `width` is the number of its headings.
 */
function findHeader(rows: string[][]): { index: number; width: number } | undefined {
  const widthOf = (fields: string[]): number => fields.filter(Boolean).length;
  const firstCard = rows.findIndex((fields) => fields.some(holdsIccid));
  const above = firstCard < 0 ? rows : rows.slice(0, firstCard);
  let index = above.findLastIndex((fields) => widthOf(fields) > 1 && fields.some(iccidScore));
  if (index < 0 && firstCard >= 0) {
    const last = above.findLastIndex((fields) => widthOf(fields) > 0);
    if (last >= 0 && widthOf(above[last]) >= Math.max(2, widthOf(rows[firstCard]))) index = last;
  }
  return index < 0 ? undefined : { index, width: widthOf(rows[index]) };
}

/** Goes by the heading, and where that is not plain, by what the columns hold. */
function chooseIccidColumn({ fields: headings, line }: CsvRow, rows: CsvRow[]): number {
  const scores = headings.map((heading, column) => {
    const score = iccidScore(heading);
    if (score === 3) return Infinity;
    return score + (rows.some(({ fields }) => holdsIccid(fields[column] ?? "")) ? 3 : 0);
  });
  const top = Math.max(...scores);
  const best = headings.filter((_, column) => scores[column] === top);
  if (best.length === 1) return scores.indexOf(top);
  const names = best.map((heading) => `"${heading}"`).join(" or ");
  throw new Error(`line ${line}: the ICCIDs could be in ${names}; call just one column "ICCID"`);
}
