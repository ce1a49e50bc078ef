import { BOARD_VENDOR, isKnownBoard } from "../../frontends/cardem/board_kinds.ts";
import { errorText } from "../../text/error_text.ts";
import type { Option } from "../options/options.ts";

/**
 * Reads a key's TOML value as its option would read a flag's. `spelling` is the value as it stands
 * in the file. The error says what to write instead.
 */
export function readValue(key: string, option: Option, value: unknown, spelling = ""): unknown {
  const wrongType = (expected: string, example: string): Error =>
    new Error(`${key} must be ${expected}, not ${describe(value)}; write ${key} = ${example}`);
  if (!option.parse) {
    if (typeof value === "boolean") return value;
    throw wrongType("true or false", /^(0|no|off|false)$/i.test(String(value)) ? "false" : "true");
  }
  if (option.repeat) {
    const list = Array.isArray(value) ? value : [value];
    return list.map((item) => readValue(key, { ...option, repeat: false }, item));
  }

  let text: string;
  const word = spelling.match(/^[\w.+-]+/)?.[0];
  if (option.numeric) {
    const meant = typeof value === "string" && /^\d+$/.test(value) ? Number(value) : option.default;
    if (typeof value !== "number") throw wrongType("a number", `${meant ?? 1}`);
    text = String(value);
  } else if (typeof value === "string") text = value;
  else if (typeof value === "number" && key.match(/^usb-(vendor|product)$/)) {
    // To TOML, 4004 and 60e3 are decimal; to someone who copies them from lsusb, they are not.
    const known = value === BOARD_VENDOR || isKnownBoard(BOARD_VENDOR, value);
    if (!known && !word?.startsWith("0x")) {
      throw wrongType("in hex", `"${word ?? value}" or 0x${word ?? value}`);
    }
    text = value.toString(16);
  } else {
    const usable = typeof value === "number" && word && !option.value?.includes(":");
    throw wrongType("a string", `"${usable ? word : option.value}"`);
  }

  try {
    if (text.includes("\ufffd")) throw new Error("it is not UTF-8; save the file as UTF-8");
    return option.parse(text);
  } catch (error) {
    throw new Error(`Cannot use "${text}" for ${key}: ${errorText(error)}`, { cause: error });
  }
}

function describe(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  if (value instanceof Date) return "a date";
  if (typeof value === "object") return "a table";
  return `the ${typeof value} ${JSON.stringify(value)}`;
}
