// What stands above the rows of a slots file. Mistaking one column for another would give a client
// the wrong card, so an ambiguous header is refused, and a line that may be data gets a warning.

/** Where bank, slot and reader stand, and how many columns there may be. */
export interface Columns {
  order: number[];
  count: number;
}

/** A line that is not among the rows of data. A comment's fields come without the #. */
export interface OtherLine {
  fields: string[];
  line: number;
  isComment: boolean;
}

/** Takes a line that is not used, and why that may be wrong. */
export type Warn = (line: number, reason: string) => void;

const USUAL_ORDER = [0, 1, 2];
/** Patterns for each column's name, best first. Names are reduced to lower-case letters. */
const NAMES = {
  slot: [/^(bank)?slot(id|nr|no|number)?$/, /slot/],
  reader: [/regex|pattern/, /^reader(name)?$/, /reader/, /^(device|name|devicename)$/],
  bank: [/^bank(id|nr|no|number)?$/, /bank/],
};
/** The end of every name that pcscd gives a reader. */
const READER_NUMBERS = /\b[0-9A-F]{2} [0-9A-F]{2}\$?$/;
/** Words that put the slot before the bank, and do not speak of one slot or bank by its number. */
const SLOT_BEFORE_BANK = /\bslot(?!s| *\d).*\bbank(?!d|s| *\d)/i;
const MAX_WORDS_IN_COMMENTED_NAME = 3;

const lettersOf = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, "");
const isUsual = ({ order }: Columns): boolean => `${order}` === `${USUAL_ORDER}`;

/** The columns that a header names, in any order and among others. */
function columnsOf({ fields, line }: OtherLine): Columns {
  const count = Math.max(3, fields.findLastIndex(Boolean) + 1);
  const free = new Map(fields.map((name, at) => [at, lettersOf(name)]));
  const [slot, reader, bank] = Object.entries(NAMES).map(([role, patterns]) => {
    const found = patterns
      .map((pattern) => [...free.keys()].filter((at) => pattern.test(free.get(at)!)))
      .find((columns) => columns.length > 0) ?? [];
    if (found.length > 1) {
      const names = found.map((at) => `"${fields[at]}"`).join(" or ");
      throw new Error(
        `line ${line}: the ${role} could be in ${names}; call its column just "${role}"`,
      );
    }
    free.delete(found[0]);
    return found.at(0);
  });

  const order = [bank, slot, reader];
  if (order.every((at, usualAt) => (at ?? usualAt) === usualAt)) {
    return { order: USUAL_ORDER, count };
  }
  const named = [...free.keys()].filter((at) => fields[at]);
  const left = named.length > 0 ? named : USUAL_ORDER.filter((at) => !order.includes(at));
  const missing = ["bank", "slot", "reader"].filter((_, i) => order[i] === undefined);
  if (missing.length > 1 || (missing.length > 0 && left.length > 1)) {
    throw new Error(
      `line ${line}: the header has no column for the ${missing[0]}; call one "${missing[0]}"`,
    );
  }
  return { order: order.map((at) => at ?? left[0]), count };
}

/** Whether a line names columns. A title or a comment may use the same words in a sentence. */
function isHeader({ fields, isComment }: OtherLine): boolean {
  // "bank1,slot0,…" is a row of data.
  const names = fields.filter((field) => field && !/\d$/.test(field)).map(lettersOf);
  if (names.length < 2 || fields.some((field) => READER_NUMBERS.test(field))) return false;
  const exact = [NAMES.slot[0], NAMES.bank[0]].filter((role) =>
    names.some((name) => role.test(name))
  );
  const mentions = names.filter((name) => /slot|bank|reader|regex|pattern/.test(name)).length;
  if (names.length === 2) return exact.length === 2;
  if (!isComment) return exact.length > 0 || mentions >= 2;
  const isTerse = fields.every((field) => field.split(/\s+/).length <= MAX_WORDS_IN_COMMENTED_NAME);
  return exact.length === 2 || (isTerse && mentions >= 3);
}

/** Why a line that is no header should not be skipped in silence, if so. */
function doubtAbout({ fields, isComment }: OtherLine, columns: Columns): string | undefined {
  const filled = fields.filter(Boolean), text = filled.join(" ");
  if (isUsual(columns) && SLOT_BEFORE_BANK.test(text)) {
    return "it names the slot before the bank, but the columns are read as bank, slot, reader";
  }
  const mayBeData = filled.length >= 3 || (filled.length === 2 && /\d/.test(text)) ||
    READER_NUMBERS.test(text);
  if (!isComment && mayBeData) {
    return "it is neither a row of bank, slot and reader nor their header";
  }
}

/**
 * The columns, by the lines `above` the first row of data. Comments `below` that row change nothing.
 * Throws an Error that names the line at fault.
 */
export function findColumns(above: OtherLine[], below: OtherLine[], warn: Warn): Columns {
  const headers = above.filter(isHeader);
  const header = headers.findLast(({ isComment }) => !isComment) ?? headers.at(-1);
  const columns = header ? columnsOf(header) : { order: USUAL_ORDER, count: 3 };
  for (const other of [...above, ...below].filter((each) => each !== header)) {
    if (!isHeader(other)) {
      const doubt = doubtAbout(other, columns);
      if (doubt) warn(other.line, doubt);
    } else if (`${columnsOf(other).order}` !== `${columns.order}`) {
      const rival = header ? `line ${header.line}` : "the rows above it, which have no header";
      throw new Error(
        `line ${other.line}: it orders the columns otherwise than ${rival}; keep one order`,
      );
    }
  }
  return columns;
}
