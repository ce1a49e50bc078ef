import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { MAX_HISTORY_ROWS } from "../../../src/api/types.ts";
import { SOURCE_SHARE } from "../../../src/server/database/history_table.ts";
import { AWAY_MS } from "../../../src/server/problems/derived_problems.ts";
import { asServer, SERVER_FLAGS, slotMap } from "../../support/harness.ts";
import { dist, Program, tempDir } from "../../support/program.ts";
import { ICCIDS, MAP, slotOf, startWithRest } from "../rig.ts";

const [A, B] = ICCIDS;
const SAMPLE = new URL("../fixtures/version_1.db", import.meta.url);
const label = (server) => server.rest("POST", "/labels", { labels: { [B]: { note: "new" } } });
const events = async (server, query?) =>
  (await server.get("history", query)).map(({ event }) => event);

function withSql(path, sql) {
  const db = new DatabaseSync(path);
  db.exec(sql);
  return db;
}

Deno.test("a database of version 1 opens whole", async () => {
  using directory = tempDir();
  Deno.copyFileSync(SAMPLE, `${directory.path}/maps.db`);
  await using server = startWithRest({ directory });
  assert.deepEqual(await server.get("labels"), { [A]: { country: "DE", city: "Köln" } });
  const [{ id, ...lease }] = await server.get("leases");
  assert.deepEqual(lease, { iccid: A, client: slotOf(24), owner: "ci-4711", ttl: 60 });
  assert.equal((await server.rest("PUT", `/leases/${id}`)).status, 200);
  assert.deepEqual((await server.rest("GET", "/peers")).json.absent.map(({ peer }) => peer), [
    "B1",
  ]);
  // The cards are where they were, so the bank's return adds no row.
  using _bank = await server.ourBank(1, [A, B], { level: 2 });
  assert.deepEqual(await events(server), ["cardInserted", "cardInserted", "leaseTaken"]);
  await server.rest("DELETE", `/leases/${id}`);
  assert.equal((await server.rest("POST", "/leases", { client: slotOf(24) })).json.iccid, B);
});

const DAMAGE = {
  "of text": [(path) => Deno.writeTextFileSync(path, "x".repeat(5000)), /not a database/],
  "that is empty": [(path) => Deno.truncateSync(path), /empty/],
  "that is cut short": [(path) => Deno.truncateSync(path, 10_000), /malformed|damaged/],
  "with a ruined page": [
    (path) => Deno.writeFileSync(path, Deno.readFileSync(path).fill(7, 24_576, 28_672)),
    /malformed|damaged/,
  ],
  "of a later version": [(path) => withSql(path, "PRAGMA user_version = 2").close(), /version 2/],
};
for (const [name, [damage, cause]] of Object.entries(DAMAGE)) {
  for (const when of ["before the start", "while the server runs"]) {
    if (name === "with a ruined page" && when !== "before the start") continue;
    Deno.test(`a database ${name}, ${when}, is a problem, stays as it is and stops no map`, async () => {
      using directory = tempDir();
      const path = `${directory.path}/maps.db`;
      Deno.copyFileSync(SAMPLE, path);
      let damaged;
      const strike = () => (damage(path), damaged = Deno.readFileSync(path));
      if (when === "before the start") strike();
      {
        await using server = startWithRest({ directory });
        if (!damaged) strike();
        else assert.match((await server.get("problems"))[0].text, cause);
        assert.equal((await server.rest("POST", "/slotmaps", MAP)).status, 201);
        await server.pass(3000);
        assert.deepEqual(await server.codes(), ["server database"]);
        assert.deepEqual(await events(server, "?where=C23"), ["mapAdded"]);
        assert.equal((await label(server)).status, 500);
      }
      assert.deepEqual(Deno.readFileSync(path), damaged);
    });
  }
}

Deno.test("while writes fail, leases end but none begins, and the history waits", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps.db`;
  Deno.copyFileSync(SAMPLE, path);
  {
    await using server = startWithRest({ directory });
    using _bank = await server.ourBank(1, [A, B], { level: 2 });
    const lock = withSql(path, "BEGIN IMMEDIATE");
    assert.equal((await server.rest("POST", "/leases", { client: slotOf(1) })).status, 500);
    server.leases.giveBack((await server.get("leases"))[0].id);
    assert.deepEqual([server.maps, await server.codes()], [[], ["server database"]]);
    lock.close();
    await server.pass(3000);
    assert.deepEqual(await server.codes(), []);
  }
  await using server = startWithRest({ directory });
  assert.deepEqual(server.maps, []);
  assert.deepEqual((await events(server)).slice(3), ["problemCame", "leaseEnded", "problemWent"]);
});

Deno.test("a database that is removed, or moved away when damaged, is made again", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps.db`;
  Deno.copyFileSync(SAMPLE, path);
  for (const damage of [() => {}, () => Deno.truncateSync(path, 10), undefined]) {
    await using server = startWithRest({ directory });
    assert.deepEqual([Object.keys(await server.get("labels")), server.maps.length], [[A], 1]);
    if (!damage) break;
    damage();
    await server.pass(3000);
    Deno.removeSync(path);
    await server.pass(3000);
    assert.deepEqual(await server.codes("server"), []);
  }
});

Deno.test("a read-only database is read, and written once it may be", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps.db`;
  Deno.copyFileSync(SAMPLE, path);
  Deno.chmodSync(path, 0o444);
  // In a user namespace of its own, not even root may write what its mode forbids.
  const command = ["unshare", "--map-user=1", dist("osmo-remsim-server"), ...SERVER_FLAGS];
  await using server = await asServer(
    new Program("/usr/bin/env", [...command, "--state-file", `${directory.path}/maps`]),
  );
  await server.waitFor(/Problem database at server: .*readonly/);
  assert.ok(A in (await server.rest("GET", "/labels")).json.labels);
  assert.equal((await label(server)).status, 500);
  Deno.chmodSync(path, 0o644);
  assert.equal((await label(server)).status, 200);
  await server.waitFor(/Problem database at server has gone/);
});

Deno.test("the database has the mode of the state file, and leaves no other file", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps`;
  for (const mode of [undefined, 0o640, 0o600]) {
    if (mode) Deno.chmodSync(path, mode);
    await using server = startWithRest({ directory });
    await label(server);
    assert.equal(Deno.statSync(`${path}.db`).mode, Deno.statSync(path).mode);
  }
  assert.deepEqual([...Deno.readDirSync(directory.path)].map(({ name }) => name).sort(), [
    "maps",
    "maps.db",
  ]);
});

Deno.test("the history finds maps, problems and cards by place and time, written or not", async () => {
  await using server = startWithRest();
  using bank = await server.ourBank(1, [A], { level: 2 });
  await server.rest("POST", "/slotmaps", slotMap(1, 0, 2));
  await server.rest("POST", "/slotmaps", slotMap(11, 0, 23));
  await server.pass(AWAY_MS);
  await bank.report(0, null);
  await server.rest("DELETE", "/slotmaps/65536");
  const [added] = await server.get("history", "?where=C2:0");
  assert.deepEqual(added, {
    time: new Date(0).toISOString(),
    event: "mapAdded",
    text: "Added the map B1:0 <-> C2:0",
    client: "C2:0",
    bank: "B1:0",
    iccid: A,
    by: "127.0.0.1",
  });
  const ofClient = ["mapAdded", "problemCame", "cardRemoved", "mapRemoved", "problemWent"];
  for (const pause of [0, 1000]) {
    await server.pass(pause);
    assert.deepEqual(await events(server, "?where=C2"), ofClient);
    assert.deepEqual(await events(server, "?where=C2&limit=2"), ofClient.slice(-2));
    assert.deepEqual(
      await events(server, "?where=C2&since=1970-01-01T01:00:01+01:00"),
      ofClient.slice(1),
    );
    assert.deepEqual(await events(server, `?where=${A}`), [
      "cardInserted",
      ...ofClient.slice(0, 3),
    ]);
    assert.deepEqual(await events(server, "?where=B1"), ["cardInserted", ...ofClient.slice(0, 4)]);
  }
});

Deno.test("a full history drops its oldest rows, but a flapping peer pushes out only its own", async () => {
  await using server = startWithRest();
  const add = (count, sourceOf) => {
    for (let n = 0; n < count; n++) {
      server.store.append({
        source: sourceOf(n),
        time: "",
        event: "mapAdded",
        text: `${n}`,
        client: sourceOf(n),
      });
    }
    server.store.flush();
  };
  const oldest = (name) =>
    server.history.list({ place: { kind: "client", name }, limit: MAX_HISTORY_ROWS });
  add(MAX_HISTORY_ROWS + 100, (n) => `C${n % 100}:0`);
  assert.equal(oldest("C0:0")[0].text, "100");
  for (let round = 0; round < 5; round++) add(SOURCE_SHARE, () => "C999:0");
  assert.equal(oldest("C999:0").length, SOURCE_SHARE);
  assert.equal(oldest("C0:0")[0].text, `${100 + SOURCE_SHARE}`);
  assert.equal((await server.get("history")).length, 200);
});
