// Finds lines in a JSON text for error messages, which JSON.parse cannot do.

/** Deeper nesting counts as a fault. A state file needs four levels. */
const MAX_DEPTH = 64;
const SPACE = /[ \t\r\n]*/y;
// deno-lint-ignore no-control-regex
const STRING = /"(?:[^"\\\0-\x1f]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"/y;
const LITERAL = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** The keys and indexes that lead to a value. */
export type JsonPath = (string | number)[];

/** Where a text stops being JSON, counted from 1. That is its end if it is cut short. */
export function placeOfFault(text: string): { line: number; column: number } {
  const offset = Math.min(scan(text), text.trimEnd().length);
  return { line: lineAt(text, offset), column: offset - text.slice(0, offset).lastIndexOf("\n") };
}

/** The line, from 1, where a value of a valid text begins. */
export function lineOfValue(text: string, path: JsonPath): number {
  return lineAt(text, scan(text, path));
}

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

/** The offset of the value at `wanted`, or else of the first fault, or else of the end. */
function scan(text: string, wanted?: JsonPath): number {
  let offset = 0;
  const match = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = offset;
    const found = pattern.exec(text)?.[0];
    offset += found?.length ?? 0;
    return found;
  };
  const take = (character: string): boolean => {
    match(SPACE);
    if (text[offset] !== character) return false;
    offset++;
    return true;
  };
  // These three return false to stop the scan where it is.
  const items = (end: string, item: (index: number) => boolean): boolean => {
    if (take(end)) return true;
    for (let index = 0; item(index); index++) if (!take(",")) return take(end);
    return false;
  };
  const member = (path: JsonPath): boolean => {
    match(SPACE);
    const key = match(STRING);
    return key !== undefined && take(":") && value([...path, JSON.parse(key)]);
  };
  const value = (path: JsonPath): boolean => {
    match(SPACE);
    const isWanted = wanted?.length === path.length && wanted.every((key, at) => key === path[at]);
    if (isWanted || path.length > MAX_DEPTH) return false;
    if (take("{")) return items("}", () => member(path));
    if (take("[")) return items("]", (index) => value([...path, index]));
    return (match(STRING) ?? match(LITERAL)) !== undefined;
  };
  if (value([])) match(SPACE);
  return offset;
}
