// POSIX extended regular expressions differ from JavaScript's mainly inside brackets.

const CLASSES = new Map(Object.entries({
  alnum: "0-9A-Za-z",
  alpha: "A-Za-z",
  blank: " \\t",
  cntrl: "\\x00-\\x1f\\x7f",
  digit: "0-9",
  graph: "!-~",
  lower: "a-z",
  print: " -~",
  punct: "!-\\/:-@\\[-`{-~",
  space: " \\t-\\r",
  upper: "A-Z",
  xdigit: "0-9A-Fa-f",
}));

/** The longest expression; a reader's name has at most 127 characters. */
export const MAX_REGEX_LENGTH = 512;

/** What needs translating: an escape, the `{,` of `{,3}`, a bracket expression, or an unclosed `[`. */
const TOKEN = /\\.|\{,(?=\d*\})|\[(\^?)(?!\^(?<!\^\^))(\]?(?:\[([:.=]).+?\3\]|[^\]])*)\]|\[/gs;

function translateBracket(members: string): string {
  return members.replace(/\[([:.=])(.+?)\1\]|[\\\]\[^]/gs, (member, kind?: string, name = "") => {
    if (!kind) return `\\${member}`;
    if (kind !== ":" && name.length === 1) return name.replace(/\W/, "\\$&");
    const characters = kind === ":" && CLASSES.get(name);
    if (!characters) throw new Error(`${member} is not a character class`);
    return characters;
  });
}

/** Compiles an expression as regcomp(REG_EXTENDED) reads it. Throws an Error with the fault. */
export function posixRegex(source: string): RegExp {
  if (source.length > MAX_REGEX_LENGTH) {
    throw new Error(`it is longer than ${MAX_REGEX_LENGTH} characters`);
  }
  const translated = source.replace(TOKEN, (token, negated?: string, members?: string) => {
    if (token === "[" || members === "") throw new Error("a [ is not closed");
    if (members !== undefined) return `[${negated}${translateBracket(members)}]`;
    return { "{,": "{0,", "\\<": "\\b(?=\\w)", "\\>": "\\b(?<=\\w)" }[token] ?? token;
  });
  try {
    return new RegExp(translated, "s");
  } catch (cause) {
    throw new Error((cause as Error).message.replace(/^.*: /s, "").toLowerCase(), { cause });
  }
}

/**
 * An expression that matches `name` as a whole. It holds only printable ASCII and no double quote,
 * so that it survives a terminal, any locale and any reader of CSV; other characters match loosely.
 */
export function literalRegex(name: string): string {
  const escaped = name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return `^${escaped.replace(/"/g, ".").replace(/[^ -~]+/g, ".+")}$`;
}
