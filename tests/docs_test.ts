// Holds the manual against the tree and the commands' option tables.

import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import { PROCESS_KEYS, SLOT_KEYS } from "../src/cli/config/config.ts";

const ROOT = join(import.meta.dirname!, "..");
const PAGES = ["README.md", ...globSync("docs/**/*.md", { cwd: ROOT })];

/** A page without its code blocks, in which `#` starts no heading. */
const prose = (page: string) =>
  Deno.readTextFileSync(join(ROOT, page)).replace(/^ *```[^]*?^ *```/gm, "");

/** The anchors that GitHub and its kin give a page's headings. */
const anchors = (page: string) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)]
    .map(([, title]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));

/** A page's relative links, each with the file that it leads to. */
const links = (page: string) =>
  [...prose(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)]
    .map(([text, path, anchor]) => ({
      text,
      anchor,
      file: path ? join(dirname(page), path) : page,
    }));

Deno.test("every relative link leads to a file, and every anchor to a heading", () => {
  const dead = PAGES.flatMap((page) =>
    links(page)
      .filter(({ file, anchor }) =>
        !existsSync(join(ROOT, file)) || (anchor !== undefined && !anchors(file).includes(anchor))
      )
      .map(({ text }) => `${page}: ${text}`)
  );
  assert.deepEqual(dead, []);
});

Deno.test("every page can be reached from the README", () => {
  const reached = new Set(["README.md"]);
  for (const page of reached) {
    for (const { file } of links(page)) if (PAGES.includes(file)) reached.add(file);
  }
  assert.deepEqual(PAGES.filter((page) => !reached.has(page)), []);
});

Deno.test("every source file and folder that a page names exists", () => {
  const missing = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/`((?:src|tests|ffi|bench|packaging|asn1)\/[\w./@-]*)`/g)]
      .filter(([, path]) => !existsSync(join(ROOT, path)))
      .map(([, path]) => `${page}: ${path}`)
  );
  assert.deepEqual(missing, []);
});

Deno.test("the configuration page lists every key", () => {
  const page = prose("docs/configuration.md");
  const keys = Object.keys({ ...SLOT_KEYS, ...PROCESS_KEYS });
  assert.deepEqual(keys.filter((key) => !page.includes(`\`${key}\``)), []);
});
