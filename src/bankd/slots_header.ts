// The header of a slots file. Mistaking one column for another would give a client the wrong card,
// so an ambiguous header is refused.

/** Where bank, slot and reader stand, and how many columns there may be. */
export interface Columns {
  order: number[];
  count: number;
}

/** Patterns for each column's name, best first. Names are reduced to lower-case letters. */
const NAMES = {
  slot: [/^(bank)?slot(id|nr|no|number)?$/, /slot/],
  reader: [/regex|pattern/, /^reader(name)?$/, /reader/, /^(device|name|devicename)$/],
  bank: [/^bank(id|nr|no|number)?$/, /bank/],
};

/**
 * The columns that a header names, in any order and among others. A row of fewer than three fields
 * is a title, not a header, and means the usual order: bank, slot, reader.
 */
export function columnsOf(header: string[]): Columns {
  const count = Math.max(3, header.findLastIndex(Boolean) + 1);
  const usual = { order: [0, 1, 2], count };
  if (header.filter(Boolean).length < 3) return usual;

  const free = new Map(header.map((name, at) => [at, name.toLowerCase().replace(/[^a-z]/g, "")]));
  const [slot, reader, bank] = Object.entries(NAMES).map(([role, patterns]) => {
    const found = patterns
      .map((pattern) => [...free.keys()].filter((at) => pattern.test(free.get(at)!)))
      .find((columns) => columns.length > 0) ?? [];
    if (found.length > 1) {
      const names = found.map((at) => `"${header[at]}"`).join(" or ");
      throw new Error(`the ${role} could be in ${names}; call its column just "${role}"`);
    }
    free.delete(found[0]);
    return found.at(0);
  });

  const order = [bank, slot, reader];
  if (order.every((at, usualAt) => (at ?? usualAt) === usualAt)) return usual;
  const left = [...free.keys()].filter((at) => header[at]);
  const missing = ["bank", "slot", "reader"].filter((_, i) => order[i] === undefined);
  if (missing.length > 0 && left.length > 1) {
    throw new Error(`the header has no column for the ${missing[0]}; call one "${missing[0]}"`);
  }
  return { order: order.map((at) => at ?? left[0]), count };
}
