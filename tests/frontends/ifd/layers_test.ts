import assert from "node:assert/strict";
import { run, tempDir } from "../../support/program.ts";

const SOURCE = new URL("../../../ffi/driver", import.meta.url).pathname;

/** What each of the driver's modules may use. The table can only name modules above it. */
const MAY_USE = {
  log: [],
  clock: [],
  atr: [],
  device_name: [],
  wire: [],
  helper: ["log"],
  relay: ["log", "clock", "device_name", "wire"],
  supervisor: ["log", "clock", "helper", "relay"],
  presence: ["clock", "relay"],
  reader: ["log", "clock", "atr", "device_name", "relay", "supervisor", "presence"],
  handler: ["reader"],
};
const MODULES = Object.keys(MAY_USE);
const FILES = [...Deno.readDirSync(SOURCE)].map(({ name }) => name).filter((name) =>
  /\.[ch]$/.test(name)
);
const forbidden = (edges) =>
  edges.filter(([from, to]) => from !== to && !MAY_USE[from].includes(to));

Deno.test("the driver's layers name every file, and form no circle", () => {
  assert.deepEqual(new Set(FILES.map((name) => name.slice(0, -2))), new Set(MODULES));
  MODULES.forEach((name, at) => {
    for (const used of MAY_USE[name]) assert.ok(MODULES.slice(0, at).includes(used), used);
  });
});

Deno.test("the driver's includes point down, and only its entry points know the IFD API", () => {
  const text = (name) => Deno.readTextFileSync(`${SOURCE}/${name}`);
  const edges = FILES.flatMap((name) =>
    [...text(name).matchAll(/#include "(.*)\.[ch]"/g)].map(([, to]) => [name.slice(0, -2), to])
  );
  assert.ok(edges.length > MODULES.length);
  assert.deepEqual(forbidden(edges), []);
  assert.deepEqual(FILES.filter((name) => /ifdhandler\.h/.test(text(name))), ["handler.c"]);
});

Deno.test("the driver's calls point down", async () => {
  using directory = tempDir();
  const cwd = directory.path;
  const sources = MODULES.map((name) => `${SOURCE}/${name}.c`);
  const flags = ["-c", "-D_GNU_SOURCE", '-DPREFIX=""', "-I/usr/include/PCSC"];
  const compiled = await run("/usr/bin/cc", [...flags, ...sources], { cwd });
  assert.equal(compiled.code, 0, compiled.stderr);
  const nm = await run("/usr/bin/nm", ["-APg", ...MODULES.map((name) => `${name}.o`)], { cwd });
  const symbols = [...nm.stdout.matchAll(/^(\w+)\.o: (\w+) (\w)/gm)]
    .map(([, module, name, type]) => ({ module, name, isDefined: !"Uw".includes(type) }));
  const home = new Map(symbols.filter((s) => s.isDefined).map((s) => [s.name, s.module]));
  const edges = symbols.filter(({ name, isDefined }) => !isDefined && home.has(name))
    .map(({ module, name }) => [module, home.get(name), name]);
  assert.ok(edges.length > MODULES.length);
  assert.deepEqual(forbidden(edges), []);
});
