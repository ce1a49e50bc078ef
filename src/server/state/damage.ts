// Finds the line of a fault in a state file, which JSON.parse cannot do. It is loaded only then.

import { visit } from "jsonc-parser";
import type { JsonPath, StateDamage } from "./format.ts";

/** Deeper nesting counts as a fault, since the parser recurses. A state file needs four levels. */
const MAX_DEPTH = 64;

/** What is wrong with a state file, and in which line. */
export function describeDamage({ text, path, describeAt }: StateDamage): string {
  return describeAt(path ? `line ${lineOfValue(text, path)}` : placeOfDamage(text));
}

/** Where a text stops being JSON, counted from 1. That is its end if it is cut short. */
export function placeOfFault(text: string): { line: number; column: number } {
  const offset = Math.min(find(text) ?? Infinity, text.trimEnd().length);
  return { line: lineAt(text, offset), column: offset - text.slice(0, offset).lastIndexOf("\n") };
}

/** The line, from 1, where a value of a valid text begins; without that value, where the text does. */
export function lineOfValue(text: string, path: JsonPath): number {
  return lineAt(text, find(text, path) ?? text.search(/\S/));
}

/** Names a row that was cut short, although the JSON breaks only one or two lines below it. */
function placeOfDamage(text: string): string {
  const lines = text.split("\n");
  const { line: fault, column } = placeOfFault(text);
  const suspects = [fault - 2, fault - 1].filter((line) => line > 1);
  const unfinished = suspects.find((line) => isUnfinishedRow(lines[line - 1].trimEnd()));
  return unfinished ? `line ${unfinished}` : `line ${fault}, column ${column}`;
}

function isUnfinishedRow(line: string): boolean {
  return (line.startsWith('{"') || line === "null") && find(`[${line} null]`) !== undefined;
}

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

/** The offset of the first fault, or of the value at `wanted` if that comes before. */
function find(text: string, wanted?: JsonPath): number | undefined {
  let found: number | undefined;
  // An exception is the only way to stop the parser.
  const stopAt = (offset: number): never => {
    found = offset;
    throw new RangeError("Found");
  };
  const onValue = (offset: number, path: JsonPath): void => {
    const isWanted = wanted?.length === path.length && wanted.every((key, at) => key === path[at]);
    if (isWanted || path.length > MAX_DEPTH) stopAt(offset);
  };
  try {
    visit(text, {
      onObjectBegin: (offset, _length, _line, _column, path) => onValue(offset, path()),
      onArrayBegin: (offset, _length, _line, _column, path) => onValue(offset, path()),
      onLiteralValue: (_value, offset, _length, _line, _column, path) => onValue(offset, path()),
      onError: (_error, offset) => stopAt(offset),
    }, { disallowComments: true });
  } catch (error) {
    if (found === undefined) throw error;
  }
  return found;
}
