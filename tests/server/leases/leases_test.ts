import assert from "node:assert/strict";
import { BRIEF_WAIT_MS } from "../../../src/server/leases/leases.ts";
import { RECONNECT_MS } from "../../../src/server/peers/expected_banks.ts";
import { dialAsOurBank, SERVER_FLAGS, slotMap, startServer } from "../../support/harness.ts";
import { freePort, Program, tempDir } from "../../support/program.ts";
import { until } from "../../support/wait.ts";
import { asked, ICCIDS, slotOf, startWithRest, told } from "../rig.ts";

const [A, B, C] = ICCIDS;
const LEVEL_2 = { level: 2 };
const take = (server, clientId, fields = {}, headers?) =>
  server.rest(
    "POST",
    "/leases",
    { client: slotOf(clientId), owner: `job-${clientId}`, ...fields },
    headers,
  );
const reasonOf = ({ status, json }) => `${status} ${json.reason}`;

/** Starts a request that waits, and returns once it is in the queue. */
async function queue(server, clientId, fields = {}) {
  const before = server.leases.waiting, answer = take(server, clientId, { wait: 100, ...fields });
  await until("the job to wait", () => server.leases.waiting > before);
  return { answer };
}

Deno.test("a lease gets the matching card that was lent longest ago, and ends only once", async () => {
  await using server = startWithRest();
  using _bank = await server.ourBank(1, [A, B, C], LEVEL_2);
  server.change({ labels: { [A]: { country: "DE" }, [B]: { country: "DE" } } });
  const lent = [];
  for (let round = 0; round < 3; round++) {
    const { status, json } = await take(server, 1, { where: { country: "de" }, ttl: 30 });
    const { id, iccid } = json;
    assert.deepEqual([status, json], [201, {
      id,
      iccid,
      client: slotOf(1),
      owner: "job-1",
      ttl: 30,
    }]);
    for (const old of lent) {
      assert.equal((await server.rest("DELETE", `/leases/${old.id}`)).status, 404);
    }
    assert.deepEqual(await server.get("leases"), [json]);
    assert.equal((await server.rest("DELETE", `/leases/${id}`)).status, 200);
    lent.push(json);
  }
  assert.deepEqual(lent.map(({ iccid }) => iccid), [A, B, A]);
});

Deno.test("a refusal says why, and who has the cards", async () => {
  await using server = startWithRest();
  using bank = await server.ourBank(1, [A, B, C, ICCIDS[3], ICCIDS[3]], LEVEL_2);
  server.change({ labels: { [B]: { disabled: "no credit" } } });
  await bank.reportProblems([{ code: "unusableCard", slotNr: 2 }]);
  await take(server, 1);
  assert.equal(
    reasonOf(await take(server, 2, { where: { country: "DE" }, wait: 100 })),
    "404 noMatch",
  );
  const modem = await take(server, 1), cards = await take(server, 2);
  assert.deepEqual([modem, cards].map(reasonOf), ["409 clientTaken", "409 noneFree"]);
  assert.match(modem.json.error, /job-1/);
  assert.match(cards.json.error, /job-1.*no credit.*unusableCard.*duplicateCard/);
  for (
    const fields of [{ ttl: 1 }, { ttl: 604_801 }, { wait: -1 }, { owner: "" }, { were: {} }, {
      where: "DE",
    }]
  ) {
    assert.equal((await take(server, 2, fields)).status, 400);
  }
});

Deno.test("a lease runs out unless it is renewed, and the next job gets its card", async () => {
  await using server = startWithRest();
  using _bank = await server.ourBank(1, [A], LEVEL_2);
  const { id } = (await take(server, 1, { ttl: 2 })).json;
  const late = await queue(server, 3, { wait: 3 }), next = await queue(server, 2);
  for (let count = 0; count < 3; count++) {
    await server.pass(1999);
    assert.equal((await server.rest("PUT", `/leases/${id}`)).status, 200);
  }
  assert.equal(reasonOf(await late.answer), "409 noneFree");
  await server.pass(2000);
  assert.equal((await next.answer).json.iccid, A);
  assert.equal((await server.rest("PUT", `/leases/${id}`)).status, 404);
  assert.match((await server.get("history", "?where=C1:0")).at(-1).text, /job-1 ran out/);
});

Deno.test("waiters are served in order, and one for other cards holds up nobody", async () => {
  await using server = startWithRest();
  using _bank = await server.ourBank(1, [A, B], LEVEL_2);
  const where = { iccid: A };
  let { id } = (await take(server, 1, { where })).json;
  const waiters = [];
  for (const clientId of [1, 2, 3]) waiters.push(await queue(server, clientId, { where }));
  assert.equal((await take(server, 4)).json.iccid, B);
  for (const { answer } of waiters) {
    await server.rest("DELETE", `/leases/${id}`);
    id = (await answer).json.id;
  }
});

Deno.test("a client that sent a wrong PIN gets no other card, even if it asks at once", async () => {
  await using server = startWithRest();
  using bank = await server.ourBank(1, [A, B], LEVEL_2);
  const { id } = (await take(server, 1)).json;
  await bank.report(0, A, { inUse: true, user: slotOf(1) });
  await server.rest("DELETE", `/leases/${id}`);
  const retry = await queue(server, 1, { wait: 0 });
  await bank.reportProblems([{ code: "wrongPin", slotNr: 0, causedBy: slotOf(1) }]);
  await bank.report(0, A);
  assert.equal(reasonOf(await retry.answer), "409 wrongPin");
  assert.deepEqual(await server.codes("C1:0"), ["B1:0 wrongPin"]);
  assert.equal((await take(server, 2)).json.iccid, B);
  await server.rest("POST", "/forget", { where: "B1:0" });
  assert.equal((await take(server, 1)).json.iccid, A);
});

Deno.test("a card that is in use without a map is not lent", async () => {
  await using server = startWithRest();
  using bank = await server.ourBank(1, [A], LEVEL_2);
  await bank.report(0, A, { inUse: true, user: slotOf(9) });
  const { answer } = await queue(server, 1, { wait: 0 });
  await server.pass(BRIEF_WAIT_MS);
  assert.match((await answer).json.error, /in use by C9:0/);
});

Deno.test("after a restart, noMatch waits for the banks that are expected back", async () => {
  using directory = tempDir();
  {
    await using server = startWithRest({ directory });
    using _one = await server.ourBank(1, [A], LEVEL_2),
      _two = await server.ourBank(2, [B], LEVEL_2);
  }
  await using server = startWithRest({ directory });
  const [one, two] = [
    await queue(server, 1, { where: { bank: 1 } }),
    await queue(server, 2, { where: { bank: "2" } }),
  ];
  using _one = await server.ourBank(1, [A], LEVEL_2);
  await server.pass(RECONNECT_MS + 1000);
  assert.deepEqual([(await one.answer).json.iccid, reasonOf(await two.answer)], [A, "404 noMatch"]);
});

Deno.test("only a change that names a lease ends it, and a standing lease is no permanent map", async () => {
  await using server = startWithRest();
  using _bank = await server.ourBank(1, [A], LEVEL_2);
  const { id, client } = (await take(server, 1)).json;
  const change = (body) => server.rest("POST", "/changes", body);
  const end = (leaseId) =>
    change({ expect: [{ client, map: { iccid: A }, leaseId }], remove: [client] });
  assert.match((await change({ add: [{ iccid: A, client }] })).json.error, /the lease .* of job-1/);
  assert.deepEqual([await end(undefined), await end("other")].map(reasonOf), [
    "409 changed",
    "409 changed",
  ]);
  assert.match((await end(id)).json.warnings[0], /job-1/);
  await take(server, 1);
  assert.deepEqual((await server.rest("DELETE", "/maps/65536")).json, {
    removed: 1,
    owner: "job-1",
  });
  await take(server, 1);
  const { json } = await server.rest("POST", "/slotmaps", { iccid: A, client, replace: true });
  assert.match(json.warning, /^Ended the lease .* of job-1$/);
  assert.deepEqual([await server.get("leases"), server.maps.length], [[], 1]);
});

Deno.test("without a state file, a lease that a bankd still holds ends, and any other map stays", async () => {
  await using server = startWithRest();
  using client = await server.client(slotOf(1));
  const held = [{ ...slotMap(1, 0, 1), leased: true }, slotMap(1, 1, 2)];
  using bank = await server.ourBank(1, [A, B], { ...LEVEL_2, held });
  assert.deepEqual([await asked(bank), await told(client)], [["removeMappingReq"], [
    "1:0 0.0.0.0 0",
  ]]);
  await take(server, 1);
  assert.equal((await bank.body("createMappingReq")).leased, true);
});

Deno.test("a restored state file goes before a lease that collides with it", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps`;
  {
    await using server = startWithRest({ directory });
    using bank = await server.ourBank(1, [A, B], LEVEL_2);
    const entry = server.addMap(slotMap(1, 0, 9));
    Deno.copyFileSync(path, `${path}.backup`);
    server.removeMap(entry);
    await asked(bank);
    for (const clientId of [1, 2]) await take(server, clientId);
    server.change({ add: [slotMap(2, 0, 7), slotMap(2, 1, 8)] });
    assert.doesNotMatch(Deno.readTextFileSync(path), /iccid/);
  }
  Deno.copyFileSync(`${path}.backup`, path);
  await using server = startWithRest({ directory });
  assert.deepEqual(server.maps.map(({ client, lease }) => [client.clientId, lease?.owner]), [[
    9,
    undefined,
  ], [2, "job-2"]]);
});

Deno.test("the built server: the borrow token, a waiter that has gone, and kill -9", async () => {
  using directory = tempDir();
  const file = (name) => `${directory.path}/${name}`;
  for (const name of ["main", "borrow"]) Deno.writeTextFileSync(file(name), name);
  const flags = ["--state-file", file("maps"), "--token-file", file("main"), "--borrow-token-file"];
  const [main, job] = ["main", "borrow"].map((token) => ({ authorization: `Bearer ${token}` }));
  const metricsAt = `127.0.0.1:${freePort()}`;
  await using first = await startServer(...flags, file("borrow"), "--metrics", metricsAt);
  using _bank = await dialAsOurBank(first.port, 1, [A], LEVEL_2);
  const { id } = (await take(first, 1, {}, job)).json;
  for (const path of ["/leases", "/maps", "/maps/65536", "/cards", "/history"]) {
    const { status, json } = await first.rest("GET", path, undefined, job);
    assert.deepEqual([
      status,
      JSON.stringify(json).includes(id),
      JSON.stringify(json).includes("job-1"),
    ], [200, false, true]);
  }
  const posts = ["slotmaps", "global-reset", "changes", "labels", "forget", "allow-pin"].map((
    path,
  ) => ["POST", `/${path}`]);
  for (
    const [method, path] of [...posts, ["DELETE", "/maps/65536"], ["DELETE", "/slotmaps/65536"]]
  ) {
    assert.equal((await first.rest(method, path, {}, job)).status, 403, path);
  }

  const waiters = (count) =>
    until(
      `${count} waiters`,
      async () =>
        (await (await fetch(`http://${metricsAt}/metrics`)).text()).includes(
          `lease_waiters ${count}`,
        ),
    );
  const leaving = new AbortController(), body = JSON.stringify({ client: slotOf(2), wait: 100 });
  const url = `http://127.0.0.1:${first.restPort}/api/backend/v1/leases`;
  const waiting = fetch(url, { method: "POST", headers: job, body, signal: leaving.signal });
  await waiters(1);
  leaving.abort();
  await assert.rejects(waiting);
  await waiters(0);
  first.child.kill("SIGKILL");
  await first.exit();
  assert.doesNotMatch(first.stderr, /Deno/);

  await using second = await startServer(...flags, file("borrow"));
  assert.equal((await second.rest("GET", "/leases", undefined, main)).json.leases[0].id, id);
  const status = async (method) =>
    (await second.rest(method, `/leases/${id}`, undefined, job)).status;
  assert.deepEqual([await status("PUT"), await status("DELETE"), await status("PUT")], [
    200,
    200,
    404,
  ]);
  await second.waitFor(/PUT \S+: 404/);
  assert.ok(!second.stderr.includes(id));

  for (
    const [bad, error] of [[[...flags, file("main")], /same/], [[
      "--borrow-token-file",
      file("borrow"),
    ], /needs --token-file/]]
  ) {
    await using refused = new Program("osmo-remsim-server", [...SERVER_FLAGS, ...bad]);
    assert.notEqual(await refused.exit(), 0);
    assert.match(refused.stderr, error);
  }
});
