// The configuration file of `run`. Its keys are the long flags; see docs/configuration.md.

import { errorText } from "../../text/error_text.ts";
import { suggest } from "../../text/suggest.ts";
import { BOARD_OPTIONS } from "../options/board_options.ts";
import { LOG_OPTIONS } from "../options/log_options.ts";
import { MONITOR_OPTIONS } from "../monitor.ts";
import { defaultValues, type OptionTable, UsageError, type Values } from "../options/options.ts";
import { SLOT_OPTIONS } from "../options/slot_options.ts";
import { findPlaces, inlineSpelling, type Places } from "./places.ts";
import { parseToml } from "./toml.ts";
import { readValue } from "./values.ts";

export const MAX_SLOTS = 1024;
export const MAX_PROBLEMS_SHOWN = 20;

/** Keys for the whole process, which stand at the top only. */
export const PROCESS_KEYS = { ...MONITOR_OPTIONS, ...LOG_OPTIONS } as const;
/** Keys of a slot; at the top they are defaults. */
export const SLOT_KEYS = {
  ...SLOT_OPTIONS,
  ...BOARD_OPTIONS,
  "keep-running": { short: "k", help: "Accepted and ignored: a missing board is always awaited" },
} as const;

export type SlotValues = Values<typeof SLOT_KEYS>;
type Table = Record<string, unknown>;

export interface Config {
  process: Values<typeof PROCESS_KEYS>;
  slots: SlotValues[];
}

/**
 * Reads a configuration; `overrides` take the place of keys at its top. Throws a UsageError that has
 * a line for each problem, with its place in `file`.
 */
export function parseConfig(text: string, file: string, overrides: Table = {}): Config {
  const { slot: tables = [], ...top } = parseToml(text, file);
  const [topPlaces, ...slotPlaces] = findPlaces(text);
  const problems: string[] = [];
  const complain = (places: Places | undefined, key: string, problem: string): void => {
    const line = (places?.get(key) ?? places?.get(""))?.line;
    problems.push(`${file}${line ? `:${line}` : ""}: ${problem}`);
  };
  const read = (table: Table, keys: OptionTable, places?: Places, where = ""): Table => {
    const values: Table = {};
    for (const [key, value] of Object.entries(table)) {
      try {
        if (!Object.hasOwn(keys, key)) throw new Error(unknownKey(key, keys));
        const spelling = places?.get(key)?.text ?? inlineSpelling(text, key, value);
        values[key] = readValue(key, keys[key], value, spelling);
      } catch (error) {
        complain(places, key, where + errorText(error));
      }
    }
    if ("server-ip" in values && "server-host" in values) {
      complain(places, "server-host", `${where}server-host and server-ip are the same; keep one`);
    }
    return withOneServerKey(values);
  };

  const defaults = {
    ...read(top, { ...SLOT_KEYS, ...PROCESS_KEYS }, topPlaces),
    ...withOneServerKey(overrides),
  };
  const list = Array.isArray(tables) && tables.every(isTable) ? tables : undefined;
  if (!list) complain(topPlaces, "slot", "Each slot needs the header [[slot]], in double brackets");
  else if (list.length > MAX_SLOTS) complain(topPlaces, "slot", `More than ${MAX_SLOTS} slots`);
  else if (list.length === 0 && problems.length === 0) {
    complain(undefined, "", 'There is no [[slot]]; "osmo-remsim list --config" prints some');
  }
  const slots = (list ?? []).map((table, i) =>
    valuesOf(SLOT_KEYS, {
      ...defaults,
      ...read(table, SLOT_KEYS, slotPlaces[i], `slot ${i + 1}: `),
    })
  );

  // A refused value falls back to its default, which could look like a clash. So look for clashes
  // only in a file without other problems.
  for (const [i, slot] of problems.length > 0 ? [] : slots.entries()) {
    for (const { key, same, advice } of CLASHES) {
      const first = slots.findIndex((other) => same(slot, other));
      if (first === i) continue;
      const line = slotPlaces[first]?.get("")?.line;
      const other = `slot ${first + 1}${line ? ` (line ${line})` : ""}`;
      complain(slotPlaces[i], key, `slot ${i + 1}: ${advice(slot, other)}`);
    }
  }
  if (problems.length > 0) throw new UsageError(problems.slice(0, MAX_PROBLEMS_SHOWN).join("\n"));
  return { process: valuesOf(PROCESS_KEYS, defaults), slots };
}

const BOARD_KEYS = ["usb-vendor", "usb-product", "usb-address", "usb-path", "usb-serial"] as const;
/** Each of these names one board, whatever the other keys say. */
const NAMING_KEYS = ["usb-path", "usb-serial"] as const;

/** What two slots must not share. */
const CLASHES = [{
  key: "client-slot",
  same: (a: SlotValues, b: SlotValues): boolean =>
    a["client-id"] === b["client-id"] && a["client-slot"] === b["client-slot"],
  advice: (slot: SlotValues, other: string): string =>
    `it has the same identity, C${slot["client-id"]}:${slot["client-slot"]}, as ${other}; ` +
    "give each slot its own client-slot",
}, {
  key: "name",
  same: (a: SlotValues, b: SlotValues): boolean =>
    a === b || (a.name !== undefined && a.name === b.name),
  advice: (slot: SlotValues, other: string): string =>
    `it has the same name, "${slot.name}", as ${other}; give each slot its own name`,
}, {
  key: "usb-interface",
  same(a: SlotValues, b: SlotValues): boolean {
    const agrees = (keys: readonly (keyof SlotValues)[], x: SlotValues, y: SlotValues): boolean =>
      keys.every((key) => !x[key] || x[key] === y[key]);
    const sameBoard = agrees(BOARD_KEYS, a, b) || agrees(BOARD_KEYS, b, a) ||
      NAMING_KEYS.some((key) => a[key] !== undefined && a[key] === b[key]);
    return sameBoard && (a["usb-interface"] ?? 0) === (b["usb-interface"] ?? 0);
  },
  advice: (slot: SlotValues, other: string): string =>
    `it picks the same USB interface, ${slot["usb-interface"] ?? 0} of ` +
    `${slot["usb-path"] ?? slot["usb-serial"] ?? "any board"}, as ${other}; ` +
    'give each slot its own usb-path or usb-interface, as "osmo-remsim list" shows them',
}];

function unknownKey(key: string, keys: OptionTable): string {
  if (Object.hasOwn(PROCESS_KEYS, key)) {
    return `${key} is for the whole process; move it above the first [[slot]]`;
  }
  const near = suggest(key, [...Object.keys(keys), "slot"]);
  return `Unknown key "${key}"${near || '; "osmo-remsim run --help" lists the keys'}`;
}

/** Renames server-host to server-ip, so that either one in a slot overrides either at the top. */
function withOneServerKey({ "server-host": host, ...rest }: Table): Table {
  return host === undefined ? rest : { ...rest, "server-ip": host };
}

function valuesOf<Keys extends OptionTable>(keys: Keys, given: Table): Values<Keys> {
  const own = Object.entries(given).filter(([key]) => Object.hasOwn(keys, key));
  return { ...defaultValues(keys), ...Object.fromEntries(own) };
}

function isTable(value: unknown): value is Table {
  return typeof value === "object" && !Array.isArray(value) && !(value instanceof Date);
}
