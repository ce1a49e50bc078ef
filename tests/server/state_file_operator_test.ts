// What an operator can do to the state file, other than kill the server.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { StateFile } from "../../src/server/state/state_file.ts";
import { formatState, MAX_MAPS, MAX_ROWS, parseState } from "../../src/server/state/format.ts";
import { asServer, SERVER_FLAGS, slotMap, startServer } from "../support/harness.ts";
import { dist, Program, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";

const nth = (n) => slotMap(n >> 10, n & 1023, n >> 10, n & 1023);
const stored = (path) =>
  parseState(Deno.readTextFileSync(path)).rows.filter(Boolean).map(({ bank }) => bank.slotNr);

async function problemsOf(server) {
  const { problems } = (await server.rest("GET", "/problems")).json;
  return problems.filter(({ code }) => code === "stateFile").map(({ text }) => text).join();
}

Deno.test("a backup that is put back at once, in any way, is kept apart from the server's maps", () => {
  const ways = {
    copied: (backup, path) => Deno.writeFileSync(path, Deno.readFileSync(backup)),
    moved: (backup, path) => Deno.renameSync(backup, path),
    emptied: (backup, path) => (Deno.truncateSync(backup), Deno.truncateSync(path)),
  };
  for (const [way, restore] of Object.entries(ways)) {
    using dir = tempDir();
    const [path, backup] = [`${dir.path}/maps`, `${dir.path}/backup`];
    const file = new StateFile(path);
    file.put(nth(0));
    Deno.copyFileSync(path, backup);
    file.put(nth(1));
    restore(backup, path);
    const restored = Deno.readTextFileSync(path);
    file.put(nth(2));
    assert.deepEqual(stored(path), [0, 1, 2], way);
    assert.equal(Deno.readTextFileSync(`${path}.changed.1`), restored, way);
    assert.throws(() => new StateFile(path), /another server is using it/);
    file.close();
  }
});

Deno.test("a touch, a chmod or a copy of the same text is no change", () => {
  using dir = tempDir();
  const path = `${dir.path}/maps`, file = new StateFile(path);
  file.onEvent = assert.fail;
  Deno.utimeSync(path, 0, 0);
  file.put(nth(0));
  Deno.chmodSync(path, 0o640);
  Deno.copyFileSync(path, `${path}.copy`);
  Deno.renameSync(`${path}.copy`, path);
  file.put(nth(1));
  file.close();
  assert.deepEqual([stored(path), Deno.statSync(path).mode & 0o777], [[0, 1], 0o640]);
});

Deno.test("the server says where the other version is, until that is gone, also after a stop", async () => {
  using dir = tempDir();
  const path = `${Deno.realPathSync(dir.path)}/maps`, backup = formatState([nth(7)], 1);
  {
    await using server = await startServer("--state-file", path);
    await server.rest("POST", "/slotmaps", nth(0));
    assert.equal(await problemsOf(server), "");
    Deno.writeTextFileSync(path, backup);
    await server.waitFor(/Problem stateFile/);
    assert.ok((await problemsOf(server)).includes(`${path}.changed.1`));
    Deno.writeTextFileSync(path, backup);
    server.kill();
    await server.exit();
  }
  assert.deepEqual([path, `${path}.changed.1`, `${path}.changed.2`].map(stored), [[0], [7], [7]]);
  await using server = await startServer("--state-file", path);
  assert.ok((await problemsOf(server)).includes(`${path}.changed.2, and 1 more`));
  for (const number of [1, 2]) Deno.removeSync(`${path}.changed.${number}`);
  await server.waitFor(/Problem stateFile at server has gone/);
  Deno.removeSync(path);
  await until("the file to be written again", () => existsSync(path));
  assert.deepEqual(stored(path), [0]);
});

for (const [what, mode] of [["folder", 0o500], ["file", 0o400]]) {
  Deno.test(`a ${what} that cannot be written to is named at the start, until it is mended`, async () => {
    using dir = tempDir();
    const folder = Deno.realPathSync(dir.path);
    Deno.writeTextFileSync(`${folder}/maps`, formatState([nth(0)], 1));
    const locked = what === "folder" ? folder : `${folder}/maps`;
    Deno.chmodSync(locked, mode);
    // In a user namespace, and without its capabilities, even root is bound by a mode.
    await using server = await asServer(
      new Program("/usr/bin/unshare", [
        ...["--map-root-user", "setpriv", "--bounding-set=-all", dist("osmo-remsim-server")],
        ...[...SERVER_FLAGS, "--state-file", `${folder}/maps`],
      ]),
    );
    const cause = what === "folder"
      ? `its folder ${folder} is not writable`
      : `${locked}: Permission denied`;
    assert.ok(server.stderr.includes(cause), server.stderr);
    assert.ok((await problemsOf(server)).includes(cause));
    assert.ok((await server.rest("POST", "/slotmaps", nth(1))).json.error.includes(cause));
    Deno.chmodSync(locked, 0o700);
    await server.waitFor(/Problem stateFile at server has gone/);
    assert.equal((await server.rest("POST", "/slotmaps", nth(1))).status, 201);
  });
}

Deno.test("a file with too many maps is never written too large to read, or else names the limit", () => {
  using dir = tempDir();
  const path = `${dir.path}/maps`;
  const write = (length) => {
    const slotmaps = Array.from({ length }, (_, n) => nth(n));
    Deno.writeTextFileSync(
      path,
      JSON.stringify({ format: "osmo-remsim-slotmaps", version: 1, slotmaps }),
    );
  };
  write(2 * MAX_MAPS + 1);
  let file = new StateFile(path);
  file.remove(nth(0).client);
  file.close();
  file = new StateFile(path);
  assert.equal(file.maps.length, 2 * MAX_MAPS);
  file.close();
  write(MAX_ROWS);
  assert.throws(() => new StateFile(path), /at most 65536 maps/);
});
