// The text of the state file: JSON in rows of one size, each a map or null. A change overwrites
// one row, which lies within one disk sector, so the file is whole and valid at every moment.
import { clientSlotName } from "../../rspro/slots.ts";
import { errorText } from "../../text/error_text.ts";
import { mapId, mapName, parseSlotMap, type SlotMap } from "../slot_map.ts";

const FORMAT = "osmo-remsim-slotmaps";
const VERSION = 1;
/** Divides the size of a sector. The heading is a row too. */
export const ROW_BYTES = 128;
/** The most maps that a server holds. */
export const MAX_MAPS = 65_536;

/** A map, or room for one. */
export type Row = SlotMap | null;

const padded = (text: string): string => `${text.padEnd(ROW_BYTES - 1)}\n`;

/** The text of one row. */
export function formatRow(row: Row): string {
  return padded(`${JSON.stringify(row && { bank: row.bank, client: row.client })},`);
}

/** The text of a whole file. */
export function formatState(rows: Row[]): string {
  const heading = padded(`{"format":"${FORMAT}","version":${VERSION},"slotmaps":[`);
  return `${heading}${rows.map(formatRow).join("")}null]}\n`;
}

/** Reads a file in any JSON layout. Throws an Error that says what is wrong with it. */
export function parseState(text: string): Row[] {
  if (text.trim() === "") throw new Error("it is empty");
  let json: { format?: unknown; version?: unknown; slotmaps?: unknown } | null;
  try {
    json = JSON.parse(text);
  } catch {
    throw new Error("it is damaged: not valid JSON");
  }
  if (json?.format !== FORMAT) throw new Error(`it lacks "format":"${FORMAT}"`);
  if (json.version !== VERSION) {
    const found = typeof json.version === "number" ? json.version : "unknown";
    throw new Error(`its format version is ${found}, and this release reads version ${VERSION}`);
  }
  if (!Array.isArray(json.slotmaps)) throw new Error('it is damaged: "slotmaps" is not a list');

  const taken = new Set<number | string>();
  const rows = json.slotmaps.map((entry, index): Row => {
    if (entry === null) return null;
    try {
      const map = parseSlotMap(entry);
      const slots = [mapId(map.bank), clientSlotName(map.client)];
      if (slots.some((slot) => taken.has(slot))) throw new Error(`${mapName(map)} repeats a slot`);
      slots.forEach((slot) => taken.add(slot));
      return map;
    } catch (error) {
      throw new Error(`it is damaged: in entry ${index + 1}, ${errorText(error)}`);
    }
  });
  return rows.at(-1) === null ? rows.slice(0, -1) : rows;
}
