// build.sh must never leave a program that it has not seen work.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dist, freePort, Program, tempDir } from "../support/program.ts";
import { attempt, CHECKOUT, NAMES } from "./support.ts";

const [HOST, OTHER] = Deno.build.arch === "x86_64" ? ["amd64", "arm64"] : ["arm64", "amd64"];

/** Builds over the files of an earlier build. `left` is what the output folder holds afterwards. */
async function build(arch: string, env: Record<string, string>, bundle = "build/bundle") {
  using dir = tempDir();
  for (const name of ["osmo-remsim", ...NAMES]) Deno.writeTextFileSync(`${dir.path}/${name}`, "");
  const output = `${dir.path}/osmo-remsim`;
  const result = await attempt(["sh", "packaging/build.sh", arch, `${bundle}/main.js`, output], {
    cwd: CHECKOUT,
    env: { DENO: Deno.execPath(), ...env },
  });
  const left = readdirSync(dir.path);
  const start = left.length > 0
    ? String.fromCharCode(...Deno.readFileSync(output).slice(0, 2))
    : "";
  return { ...result, left, start };
}

/** A copy of /bin/true whose ELF header names the other architecture. */
function foreignTrue(folder: string) {
  const bytes = Deno.readFileSync("/bin/true");
  bytes[18] = OTHER === "arm64" ? 0xb7 : 0x3e;
  Deno.writeFileSync(`${folder}/true`, bytes);
  return `${folder}/true`;
}

Deno.test("a DENORT_BIN that is no runtime, or is for another machine, leaves nothing", async () => {
  using dir = tempDir();
  for (
    const [arch, DENORT_BIN, cause] of [
      [HOST, "/bin/true", /does not work: "osmo-remsim --help"/],
      [HOST, foreignTrue(dir.path), new RegExp(`is for ${OTHER}, not for ${HOST}`)],
      [OTHER, "/bin/true", new RegExp(`is for ${HOST}, not for ${OTHER}`)],
      [OTHER, foreignTrue(dir.path), /does not hold Deno's runtime/],
      [HOST, `${dir.path}/missing`, /Could not find denort/],
    ]
  ) {
    const { code, stderr, left } = await build(arch, { DENORT_BIN });
    assert.match(stderr, cause);
    assert.deepEqual([code, left], [1, []]);
  }
});

Deno.test("a compiled program that fails gives way to a self-unpacking one, which must work", async () => {
  using dir = tempDir();
  // As if Deno had downloaded a runtime that is of no use. An empty DENORT_BIN counts as none.
  const deno = `#!/bin/sh\nDENORT_BIN=/bin/true exec '${Deno.execPath()}' "$@"\n`;
  Deno.writeTextFileSync(`${dir.path}/deno`, deno, { mode: 0o755 });
  const env = { DENO: `${dir.path}/deno`, DENORT_BIN: "" };
  const good = await build(HOST, env);
  assert.match(good.stdout, /no program that works: packing a self-unpacking executable/);
  assert.deepEqual([good.code, good.start], [0, "#!"]);

  const onlyHelp = 'console.log(`Usage: ${Deno.env.get("OSMO_REMSIM_CALLED_AS").slice(2)} [`)';
  Deno.mkdirSync(`${dir.path}/bundle`);
  Deno.writeTextFileSync(`${dir.path}/bundle/main.js`, onlyHelp);
  const bad = await build(HOST, env, `${dir.path}/bundle`);
  assert.match(bad.stderr, /does not work: "osmo-remsim demo"/);
  assert.deepEqual([bad.code, bad.left], [1, []]);
});

Deno.test("a server raises its limit on open files, and caches no code where others can write", async () => {
  using dir = tempDir();
  const script = 'ulimit -Sn 256 && exec "$0" -I 127.0.0.1 -P 0 --rest-port "$1"';
  const args = ["-c", script, dist("osmo-remsim-server"), freePort()];
  await using server = new Program("/bin/sh", args, { env: { TMPDIR: dir.path } });
  await server.waitFor(/Listening/);
  const limits = Deno.readTextFileSync(`/proc/${server.pid}/limits`);
  const [, soft, hard] = /Max open files +(\d+) +(\d+)/.exec(limits)!;
  assert.equal(soft, hard);
  server.kill();
  await server.exit();
  assert.deepEqual(readdirSync(dir.path), []);
});
