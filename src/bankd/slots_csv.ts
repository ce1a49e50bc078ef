// bankd_pcsc_slots.csv: rows of bank, slot and an expression for the reader's name.
import { type BankSlot, MAX_ID } from "../rspro/messages.ts";
import { readCsvRows } from "../text/csv.ts";
import { errorText } from "../text/error_text.ts";
import { posixRegex } from "./posix_regex.ts";
import { type Columns, findColumns, type OtherLine, type Warn } from "./slots_header.ts";

/** Which reader a bank slot is. */
export interface ReaderRule extends BankSlot {
  line: number;
  source: string;
  pattern: RegExp;
}

/** A line that starts with #, but not with a spreadsheet's error such as #REF!. */
const COMMENT = /^ *#(?![A-Z/0]+[!?]|N\/A)(.*)/;
/** A first field such as `1:0` or `B1:0`, or a row with the wrong separator. Not a date or a range. */
const TWO_NUMBERS = /^\W*B?(?!\d+([-./])\d+\1\d|0-\d+$)\d+\W+\d+(\W|$)/i;

const isNumber = (field: string): boolean => /^\s*[+-]?\d+([.,]0*)?\s*$/.test(field);

/** Finds the first field that is a number, and takes the character beside it for the separator. */
function detectDelimiter(text: string): string {
  const [, after, before] = /^ *"?\d+"? *([,;\t|])|([,;\t|]) *"?\d+"? *(?:\2|$)/m.exec(text) ?? [];
  return after ?? before ?? ",";
}

/** The words of a header that is written as a comment, or with another separator than the rows. */
function splitHeader(text: string): string[] {
  const bare = text.replace(/^[#\s]*((columns?|fields|format) *:)?/i, "");
  const isSpaced = /^(\W*(bank|slot|reader)([_-]?(id|nr|no|number|name))?\b){2,3}\W*$/i.test(bare);
  if (isSpaced) return bare.match(/[\w-]+/g)!;
  return bare.split(/[,;\t|]/).map((field) => field.replace(/^[\s"]+|[\s"]+$/g, ""));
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

/**
 * Reads the decoded text of a slots file. `warn` gets each line that is skipped, and is not plainly
 * a title, header or comment. Throws an Error that names the line at fault.
 */
export function parseSlotsCsv(text: string, warn: Warn = () => {}): ReaderRule[] {
  const others: OtherLine[] = [];
  // A name copied from a web page may have no-break spaces, which no reader's name has.
  const bare = text.replaceAll("\u00a0", " ").split("\n").map((content, at) => {
    const comment = COMMENT.exec(content)?.[1];
    if (comment === undefined) return content;
    others.push({ fields: splitHeader(comment), line: at + 1, isComment: true });
    return "";
  }).join("\n");
  const rows = readCsvRows(bare, detectDelimiter(bare));
  // The data begin at the first row with a number in it. So a mistyped first row is reported, and
  // not skipped as a header.
  const firstLine =
    rows.find(({ fields }) => fields.some(isNumber) || TWO_NUMBERS.test(fields[0]))?.line ??
      Infinity;
  for (const { fields, line } of rows.filter(({ line }) => line < firstLine)) {
    const isWhole = !fields.slice(1).some(Boolean);
    others.push({ fields: isWhole ? splitHeader(fields[0]) : fields, line, isComment: false });
  }
  others.sort((a, b) => a.line - b.line);
  const above = others.filter(({ line }) => line < firstLine);
  const columns = findColumns(above, others.slice(above.length), warn);
  return rows.filter(({ line }) => line >= firstLine).map(({ fields, line }) => {
    try {
      return parseRule(fields, columns, line);
    } catch (cause) {
      throw new Error(`line ${line}: ${errorText(cause)}`, { cause });
    }
  });
}
