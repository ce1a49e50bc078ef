import assert from "node:assert/strict";
import fc from "fast-check";
import { describeDamage } from "../../src/server/state/damage.ts";
import { StateFile } from "../../src/server/state/state_file.ts";
import { formatState, parseState } from "../../src/server/state/format.ts";
import { dist, Program, run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { asServer, dialAsBank, SERVER_FLAGS, slotMap, startServer } from "../support/harness.ts";

/** Written by release 1.0.0. Every later release must open it, so it is never regenerated. */
const VERSION_1 = Deno.readTextFileSync(new URL("./fixtures/version_1.state", import.meta.url));
const VERSION_1_MAPS = [slotMap(1, 0, 23, 0), slotMap(1023, 1023, 1023, 1023), slotMap(2, 7, 0, 3)];
const BY_ICCID = { iccid: "89490200001234567890", client: { clientId: 1023, slotNr: 1022 } };

const nth = (n) => slotMap(n >> 8, n & 255, n & 255, n >> 8);
const names = (maps) => maps.map(({ bank, client }) => JSON.stringify({ bank, client })).sort();
const onDisk = (path) => names(parseState(Deno.readTextFileSync(path)).rows.filter(Boolean));

function statePath(text?) {
  const directory = tempDir();
  const path = `${directory.path}/maps.json`;
  if (text !== undefined) Deno.writeTextFileSync(path, text);
  return { ...directory, directory: directory.path, path };
}

Deno.test("a version 1 file is opened, and its maps go to their bankd", async () => {
  using state = statePath(VERSION_1);
  await using server = await startServer("--state-file", state.path);
  assert.deepEqual(await server.maps(), VERSION_1_MAPS.map((map) => ({ ...map, state: "NEW" })));
  using bank = await dialAsBank(server.port, 2);
  assert.deepEqual(await bank.body("createMappingReq"), VERSION_1_MAPS[2]);
  assert.throws(() => new StateFile(state.path), /another server is using it/);
});

Deno.test("a file stays at version 1 until it first holds a map by ICCID", () => {
  using state = statePath(VERSION_1);
  const stored = () => parseState(Deno.readTextFileSync(state.path));
  const file = new StateFile(state.path);
  assert.equal(Deno.readTextFileSync(state.path), VERSION_1);
  for (let n = 100; n < 130; n++) file.put(nth(n));
  assert.equal(stored().version, 1);
  const before = stored().rows.filter(Boolean);

  // The longest row that there can be.
  const lastSeen = { bankId: 1023, slotNr: 1022 };
  file.put(BY_ICCID);
  file.noteLastSeen(BY_ICCID.client, lastSeen);
  assert.equal(stored().version, 2);
  assert.deepEqual(stored().rows.filter(Boolean), [...before, { ...BY_ICCID, lastSeen }]);
  file.put({ bank: lastSeen, client: BY_ICCID.client });
  assert.deepEqual(stored().rows.filter(Boolean).slice(before.length), [
    { bank: lastSeen, client: BY_ICCID.client },
  ]);
  file.close();
});

Deno.test("a link to a file that is yet to be made is followed, not replaced", () => {
  using state = statePath();
  Deno.symlinkSync("volume/maps", state.path);
  assert.throws(() => new StateFile(state.path), /maps.json: No such file/);
  Deno.mkdirSync(`${state.directory}/volume`);
  const file = new StateFile(state.path);
  file.put(nth(1));
  file.close();
  assert.deepEqual(onDisk(`${state.directory}/volume/maps`), names([nth(1)]));
  assert.ok(Deno.lstatSync(state.path).isSymlink);
});

Deno.test("a kill amid changes loses no acknowledged one", async () => {
  using state = statePath();
  const present = new Set(), removed = new Set();
  let next = 0;
  for (const changes of [5, 40, 90, 0]) {
    await using server = await startServer("--state-file", state.path);
    const found = new Set(names(await server.maps()));
    for (const n of present) assert.ok(found.has(names([nth(n)])[0]), `map ${n} is lost`);
    for (const n of removed) assert.ok(!found.has(names([nth(n)])[0]), `map ${n} is back`);
    const goal = next + changes;
    const writers = Array.from({ length: 4 }, async () => {
      const call = (...args) => server.rest(...args).catch(() => undefined);
      for (let answer;;) {
        const n = next++;
        if (!(answer = await call("POST", "/slotmaps", nth(n)))) return;
        assert.equal(answer.status, 201);
        if (n % 3) present.add(n);
        else if (await call("DELETE", `/slotmaps/${(n >> 8) * 65536 + (n & 255)}`)) removed.add(n);
      }
    });
    await until("the changes", () => next > goal);
    server.kill("SIGKILL");
    await Promise.all(writers);
  }
  assert.ok(present.size > 60 && removed.size > 20);
});

Deno.test("after any changes the file holds just the maps", () => {
  const steps = fc.array(fc.oneof({ arbitrary: fc.nat(60), weight: 30 }, fc.constant(-1)), {
    minLength: 40,
    maxLength: 60,
  });
  fc.assert(
    fc.property(steps, (numbers) => {
      using state = statePath();
      const file = new StateFile(state.path), expected = new Set();
      for (const n of numbers) {
        if (n < 0) file.clear(), expected.clear();
        else if (expected.delete(n)) file.remove(nth(n).client);
        else file.put(nth(n)), expected.add(n);
        assert.deepEqual(onDisk(state.path), names([...expected].map(nth)));
      }
      file.close();
    }),
    { seed: 1, numRuns: 6 },
  );
});

Deno.test("a change overwrites its row, and the file is replaced only to double it", () => {
  using state = statePath();
  const file = new StateFile(state.path);
  const sizes = new Set();
  for (let n = 0; n < 100; n++) {
    const before = Deno.statSync(state.path);
    file.put(nth(n));
    const after = Deno.statSync(state.path);
    assert.equal(before.ino === after.ino, before.size === after.size);
    sizes.add(after.size);
  }
  file.close();
  assert.equal(sizes.size, 4);
});

Deno.test("a damaged file is refused by name and left as it is", async () => {
  for (
    const [text, cause] of [
      ["", /it is empty/],
      [VERSION_1.slice(0, 384), /damaged: not valid JSON in line 3,/],
      [`${VERSION_1}x`, /damaged: not valid JSON in line 19, column 1;/],
      [VERSION_1.replace('"bank"', '"iccid":"8949020000","x"'), /line 2, .*needs "version":2/],
      [formatState([BY_ICCID, { ...BY_ICCID, client: nth(2).client }], 2), /line 3, .* an ICCID/],
      [JSON.stringify(JSON.parse(VERSION_1), null, 1).replace(": 23", ": -1"), /line 5, entry 1,/],
      ['{"slotmaps":[]}', /lacks "format"/],
      [VERSION_1.replace('"version":1', '"version":3'), /version is 3, and this release reads/],
      [VERSION_1.replace("1023", "1024"), /line 4, entry 3, bank.bankId must be/],
      [VERSION_1.replace('0,"slotNr":3', '23,"slotNr":0'), /line 5, entry 4, .* repeats a slot/],
    ]
  ) {
    using state = statePath(text);
    await assert.rejects(StateFile.open(state.path), cause);
    assert.equal(Deno.readTextFileSync(state.path), text);
  }
  using state = statePath("{");
  const result = await run("osmo-remsim-server", [...SERVER_FLAGS, "--state-file", state.path]);
  assert.equal(result.code, 1);
  assert.ok(result.stderr.includes(`Cannot use the state file ${state.path}: it is damaged`));
  assert.throws(() => new StateFile(state.directory), /not a regular file/);
  assert.throws(() => new StateFile(`${state.directory}/no/file`), /No such file/);
});

Deno.test("a file cut anywhere is refused, and other damage never passes as other maps", () => {
  const parsePlaced = (text) => {
    try {
      parseState(text);
    } catch (damage) {
      throw new Error(describeDamage(damage));
    }
  };
  const text = formatState([...VERSION_1_MAPS, null], 1);
  for (let end = 0; end < text.trimEnd().length; end++) {
    assert.throws(() => parsePlaced(text.slice(0, end)), /it is (empty|damaged)/);
  }
  const row = text.split("\n")[2].trimEnd();
  for (let end = 2; end < row.length; end++) {
    assert.throws(() => parsePlaced(text.replace(row, row.slice(0, end))), /in line 3\b/);
  }
  const junk = fc.constantFrom("\0", "x", '"', "}", "\ufffd");
  fc.assert(
    fc.property(fc.nat(text.length - 1), junk, (at, character) => {
      fc.pre(text[at] !== character);
      const damaged = text.slice(0, at) + character + text.slice(at + 1);
      const line = text.slice(0, at).split("\n").length;
      assert.throws(() => parsePlaced(damaged), new RegExp(`^Error: its? .*line ${line}\\b`));
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("a file that was laid out by an editor, linked or deleted stays in step", () => {
  using state = statePath(`\ufeff${JSON.stringify(JSON.parse(VERSION_1), null, 2)}`);
  const link = `${state.directory}/link`;
  Deno.symlinkSync(state.path, link);
  const file = new StateFile(link);
  file.put(nth(5));
  assert.deepEqual(onDisk(state.path), names([...VERSION_1_MAPS, nth(5)]));
  Deno.removeSync(state.path);
  file.remove(nth(5).client);
  assert.deepEqual(onDisk(link), names(VERSION_1_MAPS));
  file.close();
});

Deno.test("on a full disk a map is refused with the cause, and the others stay", async () => {
  using state = statePath();
  const script = 'mount -t tmpfs -o size=4k none "$0" && exec "$@"';
  await using server = await asServer(
    new Program("/usr/bin/env", [
      ...["unshare", "--mount", "--map-root-user", "sh", "-c", script, state.directory],
      ...[dist("osmo-remsim-server"), ...SERVER_FLAGS, "--state-file", state.path],
    ]),
  );
  let answer, count = 0;
  while ((answer = await server.rest("POST", "/slotmaps", nth(count))).status === 201) count++;
  assert.equal(answer.status, 500);
  assert.match(answer.json.error, /Cannot write the state file .*maps.json: No space left/);
  assert.equal((await server.maps()).length, count);
  assert.deepEqual(onDisk(`/proc/${server.pid}/root${state.path}`), names(await server.maps()));
  assert.equal((await server.rest("DELETE", "/slotmaps/0")).status, 200);
  assert.equal((await server.rest("POST", "/slotmaps", nth(count))).status, 201);
});
