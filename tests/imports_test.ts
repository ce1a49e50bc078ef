import assert from "node:assert/strict";

const ROOT = new URL("../", import.meta.url);
const BASE = ["text", "time", "version.ts"];
const NET = [...BASE, "log", "net"];
const WIRE = [...NET, "rspro", "iso7816", "trace", "runtime"];

/** What each part may import besides itself. */
const MAY_IMPORT = {
  "ffi": [],
  "text": [],
  "time": [],
  "version.ts": ["package.json"],
  "iso7816": [],
  "runtime": [...BASE, "ffi"],
  "log": [...BASE, "runtime"],
  "net": [...BASE, "log", "runtime", "ffi"],
  "rspro": NET,
  "trace": NET,
  "keys": [...NET, "rspro"],
  "client": WIRE,
  "backend": [...WIRE, "ffi", "build"],
  "monitor": [...WIRE, "client", "backend", "ffi"],
  "frontends": [...WIRE, "client", "ffi"],
  "cli": [...WIRE, "client", "ffi", "backend", "monitor", "frontends", "keys"],
  "main.ts": [...BASE, "log", "cli", "runtime"],
};

function* sources(path: string): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(new URL(path, ROOT))) {
    if (isDirectory) yield* sources(`${path}${name}/`);
    else if (name.endsWith(".ts")) yield path + name;
  }
}

const FILES = ["main.ts", ...sources("src/"), ...sources("ffi/")]
  .map((path) => ({ path, text: Deno.readTextFileSync(new URL(path, ROOT)) }));
const partOf = (path) => path.replace(/^src\//, "").split("/")[0];
const matching = (pattern, files = FILES) =>
  files.filter(({ text }) => pattern.test(text)).map(({ path }) => path);

Deno.test("imports point one way", () => {
  const imports = FILES.flatMap(({ path, text }) =>
    [...text.matchAll(/(?:from |import ?\(?)"(\.[^"]+)"/g)]
      .map((
        [, target],
      ) => [path, new URL(target, new URL(path, ROOT)).href.slice(ROOT.href.length)])
  );
  assert.ok(imports.length > FILES.length);
  const allowed = ([from, to]) => [partOf(from), ...MAY_IMPORT[partOf(from)]].includes(partOf(to));
  assert.deepEqual(imports.filter((edge) => !allowed(edge)), []);
});

Deno.test("the state machines do no I/O and read no clock", () => {
  const machine =
    /^src\/(iso7816\/|client\/(session|unanswered|insertion|read_ahead|command_order|ride_out\/ride_out)|rspro\/ledger|backend\/bankd\/ride_out\/kept|frontends\/cardem\/(t0|messages|reassembly))/;
  const pure = FILES.filter(({ path }) => machine.test(path));
  assert.ok(pure.length >= 15);
  assert.deepEqual(matching(/\bDeno\.|performance\.|\bDate\b|setTimeout|Math\.random/, pure), []);
});

Deno.test("pointers stay in ffi/, and no command pays for another's Node modules", () => {
  assert.deepEqual(
    matching(/Deno\.(Unsafe|dlopen|Pointer)/).filter((path) => partOf(path) !== "ffi"),
    [],
  );
  assert.deepEqual(matching(/^import (?!type).* from "node:/m), ["src/cli/options/parse_flags.ts"]);
});
