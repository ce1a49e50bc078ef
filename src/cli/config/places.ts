/** Where a key stands, and how its value is spelt there. */
export interface Place {
  line: number;
  text: string;
}

/** The places of one table's keys; that of its header is under "". */
export type Places = Map<string, Place>;

/**
 * The places in a TOML file, which its parser does not give: first the top table's, then each
 * `[[slot]]`'s. Keys of inline tables have none.
 */
export function findPlaces(text: string): Places[] {
  const tables: Places[] = [new Map()];
  let current: Places | undefined = tables[0];
  let inString = false;
  text.split("\n").forEach((content, index) => {
    const skip = inString;
    if (content.split(/"""|'''/).length % 2 === 0) inString = !inString;
    if (skip) return;
    const line = index + 1;
    const header = /^\s*(\[\[?)\s*["']?([\w-]+)["']?\s*([.\]])/.exec(content);
    const pair = /^\s*["']?([^\s"'=.#]+)["']?\s*[=.]\s*(.*)/.exec(content);
    if (header) {
      if (!tables[0].has(header[2])) tables[0].set(header[2], { line, text: "" });
      const isSlot = header.slice(1).join("") === "[[slot]";
      current = isSlot ? new Map([["", { line, text: "" }]]) : undefined;
      if (current) tables.push(current);
    } else if (pair) current?.set(pair[1], { line, text: pair[2] });
  });
  return tables;
}

/** How a number is spelt in an inline table, for whose keys findPlaces has no place. */
export function inlineSpelling(text: string, key: string, value: unknown): string | undefined {
  return text.matchAll(/([\w-]+)["']?\s*=\s*(\w+)/g)
    .find(([, name, word]) => name === key && Number(word.replaceAll("_", "")) === value)?.[2];
}
