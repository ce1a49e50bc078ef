import { UNPRINTABLE } from "./printable.ts";

/** JSON that is safe to show on a terminal. It parses to the same value as `JSON.stringify`'s. */
export function jsonText(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(UNPRINTABLE, escaped);
}

function escaped(character: string): string {
  // JSON.stringify has escaped the newlines inside strings, so this one belongs to the layout.
  if (character === "\n") return character;
  const units = character.split("").map((unit) => unit.charCodeAt(0).toString(16));
  return units.map((unit) => "\\u" + unit.padStart(4, "0")).join("");
}
