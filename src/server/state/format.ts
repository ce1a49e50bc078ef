// The text of the state file: JSON in rows of one size, each a map or null. A change overwrites
// one row, which lies within one disk sector, so the file is whole and valid at every moment.
import type { BankSlot } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { errorText } from "../../text/error_text.ts";
import {
  fieldOf,
  type IccidMap,
  mapName,
  parseBankSlot,
  parseCardMap,
  parseSlotMap,
  type SlotMap,
} from "../../rspro/slot_map.ts";

const FORMAT = "osmo-remsim-slotmaps";
/** Divides the size of a sector. The heading is a row too. */
export const ROW_BYTES = 128;
/** The most maps that a server holds. */
export const MAX_MAPS = 65_536;
/** No release reads a larger file, so none may be written. */
export const MAX_FILE_BYTES = 4 * MAX_MAPS * ROW_BYTES;
/** The rows that fit into that, beside the heading and the end. */
export const MAX_ROWS = MAX_FILE_BYTES / ROW_BYTES - 2;

/** Version 2 adds maps by ICCID. */
export type Version = 1 | 2;
/** A map by ICCID is stored with the slot that it last had. */
export type StoredMap = SlotMap | (IccidMap & { lastSeen?: BankSlot });
/** A map, or room for one. */
export type Row = StoredMap | null;

/** What a file holds. */
export interface State {
  version: Version;
  rows: Row[];
}

/** The keys and indexes that lead to a JSON value. */
export type JsonPath = (string | number)[];

/** A text is no state file. `damage.ts` finds the line, which takes a second parser. */
export class StateDamage extends Error {
  override name = "StateDamage";

  /** `path` leads to the faulty value, and is missing if the text is not JSON. */
  constructor(
    readonly text: string,
    readonly path: JsonPath | undefined,
    readonly describeAt: (place: string) => string,
  ) {
    super(describeAt("a line"));
  }
}

const padded = (text: string): string => `${text.padEnd(ROW_BYTES - 1)}\n`;

/** The text of one row. */
export function formatRow(row: Row): string {
  const json = row &&
    ("iccid" in row
      ? { iccid: row.iccid, client: row.client, lastSeen: row.lastSeen }
      : { bank: row.bank, client: row.client });
  return padded(`${JSON.stringify(json)},`);
}

/** The text of a whole file. */
export function formatState(rows: Row[], version: Version): string {
  const heading = padded(`{"format":"${FORMAT}","version":${version},"slotmaps":[`);
  return `${heading}${rows.map(formatRow).join("")}null]}\n`;
}

/** Reads a file in any JSON layout. Throws StateDamage. */
export function parseState(text: string): State {
  const damage = (path: JsonPath | undefined, describeAt: (place: string) => string): Error =>
    new StateDamage(text, path, describeAt);
  if (text.trim() === "") throw damage(undefined, () => "it is empty");
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw damage(undefined, (place) => `it is damaged: not valid JSON in ${place}`);
  }
  const [format, version, entries] = ["format", "version", "slotmaps"].map((name) =>
    fieldOf(json, name)
  );
  if (format !== FORMAT) {
    throw damage(["format"], (place) => `it lacks "format":"${FORMAT}" in ${place}`);
  }
  if (version !== 1 && version !== 2) {
    const found = typeof version === "number" ? version : "unknown";
    throw damage(
      ["version"],
      (place) =>
        `its format version is ${found}, and this release reads versions 1 and 2 (${place})`,
    );
  }
  if (!Array.isArray(entries)) {
    throw damage(["slotmaps"], (place) => `it is damaged: "slotmaps" is not a list in ${place}`);
  }

  const taken = new Set<string>();
  const rows = entries.map((entry, index): Row => {
    try {
      return entry === null ? null : claim(parseRow(entry, version), taken);
    } catch (cause) {
      throw damage(
        ["slotmaps", index],
        (place) => `it is damaged: in ${place}, entry ${index + 1}, ${errorText(cause)}`,
      );
    }
  });
  // The last null only closes the list, and is too short to take a map.
  return { version, rows: rows.at(-1) === null ? rows.slice(0, -1) : rows };
}

function parseRow(entry: unknown, version: Version): StoredMap {
  if (version === 1) {
    const isByIccid = fieldOf(entry, "iccid") && !fieldOf(entry, "bank");
    if (isByIccid) throw new Error('a map by ICCID needs "version":2');
    return parseSlotMap(entry);
  }
  const map = parseCardMap(entry);
  const hasLastSeen = "iccid" in map && fieldOf(entry, "lastSeen");
  return hasLastSeen ? { ...map, lastSeen: parseBankSlot(entry, "lastSeen") } : map;
}

/** Throws if an earlier map has the same client, slot or card. */
function claim(map: StoredMap, taken: Set<string>): StoredMap {
  const card = "iccid" in map ? map.iccid : bankSlotName(map.bank);
  for (const name of [card, clientSlotName(map.client)]) {
    const what = "iccid" in map && name === card ? "an ICCID" : "a slot";
    if (taken.has(name)) throw new Error(`${mapName(map)} repeats ${what}`);
    taken.add(name);
  }
  return map;
}
