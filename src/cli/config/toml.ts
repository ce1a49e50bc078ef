import { parse, TomlError } from "smol-toml";
import { UsageError } from "../options/options.ts";

/** Spaces and format characters that web pages and word processors put into pasted text. */
const INVISIBLE = /(?! )[\p{Zs}\p{Cf}]/u;
/** `key = value`, where the value has no quotes or typographic ones. */
const UNQUOTED =
  /^\s*([\w-]+)\s*=\s*[\u2018-\u201e]?([^"'#[{\u2018-\u201e]+?)[\u2018-\u201e]?\s*(#.*)?$/;

/** Parses TOML. The UsageError gives the place in `file` and, for common slips, the cure. */
export function parseToml(text: string, file: string): Record<string, unknown> {
  try {
    return parse(text);
  } catch (cause) {
    if (!(cause instanceof TomlError)) throw cause;
    const problem = cause.message.split("\n")[0].replace("Invalid TOML document: ", "");
    const cure = /redefine/.test(problem) ? "" : cureFor(text.split("\n")[cause.line - 1] ?? "");
    const place = `${file}:${cause.line}:${cause.column}`;
    throw new UsageError(`${place}: Not valid TOML: ${problem}${cure}`, { cause });
  }
}

function cureFor(line: string): string {
  const invisible = INVISIBLE.exec(line.replace(/#.*/, ""))?.[0].codePointAt(0);
  if (invisible !== undefined) {
    const code = invisible.toString(16).toUpperCase().padStart(4, "0");
    return `; the line has an invisible U+${code}, so type it afresh`;
  }
  if (/^\s*```/.test(line)) return "; remove the ``` lines, which belong to Markdown";
  const [, key, bare] = UNQUOTED.exec(line) ?? [];
  return key ? `; if it is text, write ${key} = "${bare}"` : "";
}
