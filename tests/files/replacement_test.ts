import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { Replacement } from "../../src/files/replacement.ts";
import { writeAll, writeAllSync } from "../../src/files/write_all.ts";
import { tempDir } from "../support/program.ts";

Deno.test("a replaced file keeps its owner, its mode and the link to it", async () => {
  using dir = tempDir();
  const [file, link] = [`${dir.path}/file`, `${dir.path}/link`];
  Deno.writeTextFileSync(file, "old");
  Deno.chmodSync(file, 0o664);
  // Only root can give a file away.
  if (Deno.uid() === 0) Deno.chownSync(file, 65534, 65533);
  Deno.symlinkSync("file", link);
  const access = () => ["uid", "gid", "mode"].map((key) => Deno.statSync(file)[key]);
  const before = access();
  for (const commit of ["commit", "commitSync"]) {
    using next = new Replacement(link, commit, { mode: 0o600 });
    await next[commit]();
    assert.deepEqual([Deno.readTextFileSync(file), access()], [commit, before]);
  }
  assert.ok(Deno.lstatSync(link).isSymlink);
});

Deno.test("a draft that is not committed changes nothing and leaves nothing", () => {
  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/file`, "old");
  new Replacement(`${dir.path}/file`, "new")[Symbol.dispose]();
  assert.equal(Deno.readTextFileSync(`${dir.path}/file`), "old");
  assert.deepEqual(readdirSync(dir.path), ["file"]);
  assert.throws(() => new Replacement(dir.path, "new"), /not a regular file/);
});

Deno.test("a writer that takes two bytes at a time gets them all, in order", async () => {
  const taken = [];
  const writeSync = (bytes) => (taken.push(...bytes.subarray(0, 2)), Math.min(2, bytes.length));
  writeAllSync({ writeSync }, Uint8Array.of(1, 2, 3));
  await writeAll({ write: (bytes) => Promise.resolve(writeSync(bytes)) }, Uint8Array.of(4, 5, 6));
  assert.deepEqual(taken, [1, 2, 3, 4, 5, 6]);
});
