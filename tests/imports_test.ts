import assert from "node:assert/strict";

const ROOT = new URL("../", import.meta.url);
const BASE = ["text", "time", "version.ts"];
const NET = [...BASE, "files", "log", "problems", "net"];
const WIRE = [...NET, "rspro", "iso7816", "trace", "runtime"];
const PAGE = "server/page/browser";

/** What each part may import besides itself. */
const MAY_IMPORT = {
  "ffi": [],
  "text": [],
  "time": [],
  "version.ts": ["package.json"],
  "iso7816": [],
  "files": BASE,
  "soft_card": [...BASE, "iso7816"],
  "runtime": [...BASE, "ffi"],
  "log": [...BASE, "files", "runtime", "ffi"],
  "problems": [...BASE, "log"],
  "net": [...NET, "runtime", "ffi"],
  "rspro": [...NET, "iso7816"],
  "trace": NET,
  "keys": [...NET, "rspro"],
  "api": WIRE,
  "monitor": [...NET, "runtime", "ffi"],
  "client": [...WIRE, "monitor"],
  "bankd": [...WIRE, "monitor", "soft_card", "ffi"],
  "server": [...WIRE, "monitor", "api", "build", PAGE],
  [PAGE]: ["text", "iso7816", "rspro", "problems", "api"],
  "frontends": [...WIRE, "client", "ffi"],
  "cli": [
    ...WIRE,
    ...["client", "server", "bankd", "soft_card", "api", "monitor", "frontends", "keys", "ffi"],
  ],
  "main.ts": [...BASE, "log", "cli", "runtime"],
};

/** The folders of the state machines. Each file in them is free of I/O and of the system's clock. */
const LOGIC = [
  "src/bankd/",
  "src/client/",
  "src/frontends/cardem/",
  "src/iso7816/",
  "src/problems/",
  "src/rspro/",
  "src/server/",
  "src/soft_card/",
];

/** The exceptions: files and folders that connect those state machines to the real world. */
const DOES_IO = [
  "src/bankd/bankd.ts",
  "src/bankd/pcsc/",
  "src/client/event_script.ts",
  "src/client/read_ahead/command_history_store.ts",
  "src/client/slot_runner.ts",
  "src/frontends/cardem/serials.ts",
  "src/rspro/identity.ts",
  "src/rspro/listener.ts",
  "src/rspro/uplink.ts",
  "src/server/database/sqlite_file.ts",
  "src/server/page/",
  "src/server/rest/",
  "src/server/server.ts",
  "src/server/state/outside_changes.ts",
  "src/server/state/state_file.ts",
  "src/server/state/watch.ts",
];
const IO =
  /\bDeno\.|performance\.|\bDate\.now|\bDate\(\)|set(Timeout|Interval)|Math\.random|systemClock/;

function* sources(path: string): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(new URL(path, ROOT))) {
    if (isDirectory) yield* sources(`${path}${name}/`);
    else if (/\.tsx?$/.test(name)) yield path + name;
  }
}

const FILES = ["main.ts", ...sources("src/"), ...sources("ffi/")]
  .map((path) => ({ path, text: Deno.readTextFileSync(new URL(path, ROOT)) }));
const partOf = (path) =>
  path.startsWith(`src/${PAGE}/`) ? PAGE : path.replace(/^src\//, "").split("/")[0];
const matching = (pattern) =>
  FILES.filter(({ text }) => pattern.test(text)).map(({ path }) => path);
const isUnder = (path, prefixes) => prefixes.some((prefix) => path.startsWith(prefix));

Deno.test("the rules name every part of the tree, and no other", () => {
  const parts = new Set(FILES.map(({ path }) => partOf(path)));
  assert.deepEqual(Object.keys(MAY_IMPORT).sort(), [...parts].sort());
  const known = [...parts, "package.json", "build"];
  assert.deepEqual(Object.values(MAY_IMPORT).flat().filter((part) => !known.includes(part)), []);
  assert.deepEqual(
    LOGIC.filter((folder) => !FILES.some(({ path }) => isUnder(path, [folder]))),
    [],
  );
});

Deno.test("imports point one way", () => {
  const imports = FILES.flatMap(({ path, text }) =>
    [...text.matchAll(/(?:from |import ?\(?)"(\.[^"]+)"/g)].map(([, target]) => {
      return [path, new URL(target, new URL(path, ROOT)).href.slice(ROOT.href.length)];
    })
  );
  assert.ok(imports.length > FILES.length);
  const allowed = ([from, to]) => [partOf(from), ...MAY_IMPORT[partOf(from)]].includes(partOf(to));
  assert.deepEqual(imports.filter((edge) => !allowed(edge)), []);
});

Deno.test("the state machines do no I/O and read no clock", () => {
  const doingIo = matching(IO).filter((path) => isUnder(path, LOGIC));
  assert.deepEqual(doingIo.filter((path) => !isUnder(path, DOES_IO)), []);
  const stale = DOES_IO.filter((entry) => !doingIo.some((path) => isUnder(path, [entry])));
  assert.deepEqual(stale, []);
});

Deno.test("pointers stay in ffi/, and no command pays for another's Node modules", () => {
  assert.deepEqual(
    matching(/Deno\.(Unsafe|dlopen|Pointer)/).filter((path) => partOf(path) !== "ffi"),
    [],
  );
  assert.deepEqual(matching(/^import (?!type).* from "node:/m), ["src/cli/options/parse_flags.ts"]);
});
