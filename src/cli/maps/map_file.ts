// The JSON that "map export" writes and "map import" reads.
import { parse, type ParseError } from "jsonc-parser";
import { changedLabels, type Labels } from "../../api/labels.ts";
import { parseIccid } from "../../iso7816/iccid.ts";
import { type CardMap, fieldOf, mapName, parseCardMap } from "../../rspro/slot_map.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { errorText } from "../../text/error_text.ts";
import { jsonText } from "../../text/json.ts";
import { suggest } from "../../text/suggest.ts";

/** "map export" writes `maps`. "map list --json" and GET /slotmaps give the other two. */
const LISTS = ["maps", "slotmaps", "waiting"];

export interface MapFile {
  maps: CardMap[];
  /** By ICCID. */
  labels: Record<string, Labels>;
}

/** Each map, and each card's labels, gets a line of its own, so that two exports can be compared. */
export function formatMapFile({ maps, labels }: MapFile): string {
  const block = (lines: string[]): string =>
    lines.length === 0 ? "" : `\n    ${lines.join(",\n    ")}\n  `;
  const cards = Object.entries(labels).map(([iccid, own]) =>
    `${jsonText(iccid)}: ${jsonText(own)}`
  );
  return `{\n  "maps": [${block(maps.map((map) => jsonText(map)))}],\n` +
    `  "labels": {${block(cards)}}\n}\n`;
}

/** Leaves out leases, and repeats of a map. Throws an Error that names the entry at fault. */
export function parseMapFile(text: string): MapFile {
  if (text.trim() === "") throw new Error("it is empty");
  const json = parseJson(text);
  const file = Array.isArray(json) ? { maps: json } : json;
  const fields = isObject(file) ? Object.keys(file) : [];
  const known = [...LISTS, "labels"];
  const unknown = fields.find((field) => !known.includes(field));
  if (unknown !== undefined) {
    throw new Error(`it has the unknown field "${unknown}"${suggest(unknown, known)}`);
  }
  if (fields.length === 0) throw new Error('it has neither "maps" nor "labels"');
  const maps = LISTS.flatMap((name) => parseMaps(fieldOf(file, name) ?? [], name));
  const distinct = [...new Map(maps.map((map) => [mapName(map), map])).values()];
  const [first, second] = findCollision(distinct) ?? [];
  if (first && second) throw new Error(`${mapName(second)} collides with ${mapName(first)}`);
  return { maps: distinct, labels: parseLabels(fieldOf(file, "labels") ?? {}) };
}

/** The first two maps that name the same client, bank slot or ICCID. */
export function findCollision(maps: CardMap[]): [CardMap, CardMap] | undefined {
  const holders = new Map<string, CardMap>();
  for (const map of maps) {
    const card = "bank" in map ? bankSlotName(map.bank) : map.iccid;
    for (const name of [card, clientSlotName(map.client)]) {
      const holder = holders.get(name);
      if (holder) return [holder, map];
      holders.set(name, map);
    }
  }
  return undefined;
}

/** A file that was edited by hand may have comments, and a comma after the last entry. */
function parseJson(text: string): unknown {
  const errors: ParseError[] = [];
  const json: unknown = parse(text, errors, { allowTrailingComma: true });
  if (errors.length === 0) return json;
  const line = text.slice(0, errors[0].offset).split("\n").length;
  throw new Error(`line ${line} is not JSON; expected what "osmo-remsim map export" prints`);
}

function parseMaps(rows: unknown, name: string): CardMap[] {
  if (!Array.isArray(rows)) throw new Error(`"${name}" must be a list`);
  return rows.flatMap((row: unknown, index) => {
    if (fieldOf(row, "lease")) return [];
    // A listing, which has states, also gives the slot where a map by ICCID has found its card.
    const isListedByIccid = fieldOf(row, "state") && fieldOf(row, "iccid");
    try {
      return parseCardMap(isListedByIccid ? { ...row as object, bank: null } : row);
    } catch (cause) {
      throw new Error(`entry ${index + 1} of "${name}": ${errorText(cause)}`, { cause });
    }
  });
}

function parseLabels(cards: unknown): MapFile["labels"] {
  if (!isObject(cards)) throw new Error('"labels" must be an object, with an ICCID for each key');
  const result: MapFile["labels"] = {};
  for (const [name, labels] of Object.entries(cards)) {
    try {
      if (!isObject(labels)) throw new Error("expected an object of keys and values");
      for (const [key, value] of Object.entries(labels)) {
        if (typeof value !== "string") throw new Error(`the value of "${key}" must be in quotes`);
        if (value.includes("\ufffd")) throw new Error("the file is not UTF-8; save it as that");
      }
      const iccid = parseIccid(name);
      result[iccid] = changedLabels(result[iccid] ?? {}, labels as Labels);
    } catch (cause) {
      throw new Error(`the labels of "${name}": ${errorText(cause)}`, { cause });
    }
  }
  return result;
}

function isObject(json: unknown): json is Record<string, unknown> {
  return typeof json === "object" && json !== null && !Array.isArray(json);
}
