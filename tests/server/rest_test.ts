import assert from "node:assert/strict";
import fc from "fast-check";
import { parseSlotMap } from "../../src/rspro/slot_map.ts";
import { dist, Program, run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import {
  asServer,
  dialAsBank,
  dialAsClient,
  SERVER_FLAGS,
  slotMap,
  startServer,
} from "../support/harness.ts";

const MAP = slotMap(1, 2, 23);

/** Sends a request as written, which fetch would not, and returns the status. */
async function rawStatus(port, head, body = "") {
  using conn = await Deno.connect({ hostname: "127.0.0.1", port });
  const bytes = new TextEncoder().encode(`${head.join("\r\n")}\r\n\r\n${body}`);
  for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
  const answer = new Uint8Array(12);
  await conn.read(answer);
  return Number(new TextDecoder().decode(answer.subarray(9)));
}

Deno.test("peers and maps are listed, added and removed in the JSON of the C server", async () => {
  await using server = await startServer();
  const { rest } = server;
  using bank = await dialAsBank(server.port, 1),
    client = await dialAsClient(server.port, MAP.client);
  await Promise.all([bank.expect("connectBankRes"), client.expect("connectClientRes")]);
  const id = (type_) => ({ type_, name: "peer", software: "test", swVersion: "1" });
  const clientJson = { peer: "C23:0", state: "CONNECTED_CLIENT", component_id: id("remsimClient") };
  const bankJson = {
    peer: "B1",
    state: "CONNECTED_BANKD",
    component_id: id("remsimBankd"),
    bankId: 1,
    numberOfSlots: 8,
  };
  assert.deepEqual((await rest("GET", "/clients")).json, { clients: [clientJson] });
  assert.deepEqual((await rest("GET", "/clients/23")).json, clientJson);
  assert.deepEqual((await rest("GET", "/banks")).json, { banks: [bankJson] });
  assert.deepEqual((await rest("GET", "/banks/1")).json, bankJson);

  assert.equal((await rest("POST", "/slotmaps", MAP)).status, 201);
  assert.equal((await rest("POST", "/slotmaps", slotMap(7, 0, 1))).status, 201);
  bank.send("createMappingRes", { result: "ok" });
  await server.expectStates("ACTIVE,NEW");
  assert.deepEqual((await server.maps())[0], { ...MAP, state: "ACTIVE" });

  // The bankd does not acknowledge, and yet the slots are free.
  assert.equal((await rest("DELETE", "/slotmaps/65538")).status, 200);
  assert.equal((await rest("DELETE", "/slotmaps/65538")).status, 404);
  assert.equal((await rest("POST", "/slotmaps", MAP)).status, 201);
  await server.expectStates("NEW,UNACKNOWLEDGED");
  assert.equal((await rest("POST", "/global-reset")).status, 200);
  bank.send("removeMappingRes", { result: "ok" });
  bank.send("removeMappingRes", { result: "unknownSlotmap" });
  await server.expectStates("");

  server.kill();
  assert.equal(await server.exit(), 0);
});

Deno.test("doubled slashes are accepted, and the restart counter grows with a restart", async () => {
  const counters = [];
  for (let run = 0; run < 2; run++) {
    await using server = await startServer();
    const response = await fetch(`http://127.0.0.1:${server.restPort}//api//backend/v1///banks//`);
    assert.deepEqual(await response.json(), { banks: [] });
    const counter = async () => (await server.rest("GET", "//restart-counter")).json.restartCounter;
    counters.push(await counter());
    assert.equal(await counter(), counters[run]);
  }
  assert.ok(counters[1] > counters[0]);
});

Deno.test("each refusal has a JSON body that names its cause", async () => {
  await using server = await startServer();
  await server.rest("POST", "/slotmaps", MAP);
  const withBank = (bankId) => slotMap(bankId, 0, 0);
  for (
    const [method, path, body, status, cause] of [
      ["POST", "/slotmaps", slotMap(1, 2, 24), 400, /^B1:2 is taken by the map B1:2 <-> C23:0/],
      ["POST", "/slotmaps", slotMap(1, 3, 23), 400, /^C23:0 is taken/],
      ["POST", "/slotmaps", "", 400, /not JSON/],
      ["POST", "/slotmaps", "[".repeat(60_000), 400, /not JSON/],
      ["POST", "/slotmaps", "null", 400, /bank.bankId is missing/],
      ["POST", "/slotmaps", { bank: MAP.bank }, 400, /client.clientId is missing/],
      ...[1024, -1, 1.5, "1", null].map((
        id,
      ) => ["POST", "/slotmaps", withBank(id), 400, /bank.bankId must be .* 0-1023/]),
      ["POST", "/slotmaps", JSON.stringify(withBank(2)).padEnd(65_537), 413, /64 KiB/],
      ["POST", "/slotmaps", { iccid: 8949020000, client: MAP.client }, 400, /must be in quotes/],
      ["POST", "/slotmaps", { iccid: "89x", client: MAP.client }, 400, /7 to 20 digits/],
      ["POST", "/slotmaps", { ...MAP, iccid: "8949020000" }, 400, /in place of bank/],
      ["POST", "/slotmaps", { ...MAP, replace: "yes" }, 400, /replace must be true or false/],
      ["DELETE", "/maps/65538", undefined, 404, /no map with the id 65538/],
      ["GET", "/clients/5", undefined, 404, /no connected client with the id 5/],
      ["GET", "/banks/x", undefined, 404, /no connected bank/],
      ["DELETE", "/slotmaps/65538x", undefined, 404, /no slot map/],
      ["GET", "/constructor", undefined, 404, /no such path/],
      ["GET", "/global-reset", undefined, 405, /only POST/],
    ]
  ) {
    const answer = await server.rest(method, path, body);
    assert.equal(answer.status, status, String(cause));
    assert.match(answer.json.error, cause);
  }
  const chunked = ["POST /api/backend/v1/global-reset HTTP/1.1", "Host: localhost"];
  const body = `10001\r\n${" ".repeat(65_537)}\r\n0\r\n\r\n`;
  assert.equal(
    await rawStatus(server.restPort, [...chunked, "Transfer-Encoding: chunked"], body),
    413,
  );
  assert.equal((await server.maps()).length, 1);
  const largest = JSON.stringify(withBank(2)).padEnd(65_536);
  assert.equal((await server.rest("POST", "/slotmaps", largest)).status, 201);
});

Deno.test("what a web page would send is refused, also under a name that points here", async () => {
  await using server = await startServer();
  const own = `127.0.0.1:${server.restPort}`;
  for (
    const [status, ...headers] of [
      [200, `Host: ${own}`],
      [200, "Host: localhost"],
      [200, `Host: ${own}`, `Origin: http://${own}`],
      [200, `Host: ${own}`, "Sec-Fetch-Site: none"],
      [403, `Host: ${own}`, "Origin: http://page.example"],
      [403, `Host: ${own}`, "Origin: http://127.0.0.1:1"],
      [403, `Host: ${own}`, "Origin: null"],
      [403, `Host: ${own}`, "Sec-Fetch-Site: cross-site"],
      [403, "Host: page.example"],
      [403, "Host: page.example", "Origin: http://page.example"],
      [400, "Host: [x"],
    ]
  ) {
    const head = ["GET /api/backend/v1/slotmaps HTTP/1.1", ...headers];
    assert.equal(await rawStatus(server.restPort, head), status, headers.join());
  }
});

Deno.test("with a token, only requests that carry it are served, and it is not logged", async () => {
  using directory = tempDir();
  Deno.writeTextFileSync(`${directory.path}/token`, "\ufeffs3cret\r\n");
  await using server = await startServer(
    "--token-file",
    `${directory.path}/token`,
    "-dDMAIN:DREST",
  );
  const post = async (authorization?) =>
    (await server.rest("POST", "/slotmaps", MAP, authorization ? { authorization } : {})).status;
  const statuses = [await post(), await post("Bearer s3cre"), await post("Basic s3cret")];
  assert.deepEqual([...statuses, await post("bearer s3cret")], [401, 401, 401, 201]);
  assert.equal((await server.rest("GET", "/slotmaps")).status, 401);
  await server.waitFor(/GET \S+: 401/);
  assert.doesNotMatch(server.stderr, /s3cre/);

  Deno.writeTextFileSync(`${directory.path}/token`, "\n");
  const flags = [...SERVER_FLAGS, "--token-file", `${directory.path}/token`];
  const { code, stderr } = await run("osmo-remsim-server", flags);
  assert.equal(code, 1);
  assert.match(stderr, /token: the file is empty/);
});

Deno.test("REST is on loopback by default, and exposing it without a token is warned of", async () => {
  await using plain = await startServer();
  assert.match(plain.stderr, /REST on 127\.0\.0\.1:/);
  assert.doesNotMatch(plain.stderr, /without a token/);
  const isolated = ["unshare", "--net", "--map-root-user", dist("osmo-remsim-server")];
  await using exposed = new Program("/usr/bin/env", [
    ...isolated,
    "--rest-ip",
    "0.0.0.0",
    "-d",
    "DMAIN:DRSPRO",
  ]);
  await exposed.waitFor(/0\.0\.0\.0:9997 is exposed without a token/);
  await exposed.waitFor(/RSPRO on 0\.0\.0\.0:9998/);
});

Deno.test("both ports serve again after descriptors have run out", async () => {
  const limited = ["-c", 'ulimit -n 64 && exec "$@"', "sh", dist("osmo-remsim-server")];
  await using server = await asServer(new Program("/bin/sh", [...limited, ...SERVER_FLAGS]));
  const dial = (port) => Deno.connect({ hostname: "127.0.0.1", port });
  const crowd = await Promise.all(Array.from({ length: 64 }, () => dial(server.port)));
  await server.waitFor(/Cannot accept a connection: Too many open files/);
  // The listener that cannot accept this call is closed, which may reset it before the dial returns.
  await dial(server.restPort).then(
    (conn) => crowd.push(conn),
    (error) => assert.equal(error.name, "ConnectionReset"),
  );
  await server.waitFor(/Cannot accept HTTP requests: Too many open files/);
  for (const conn of crowd) conn.close();
  using client = await dialAsClient(server.port, MAP.client);
  await client.expect("connectClientRes");
  const listing = () => server.rest("GET", "/clients/23").catch(() => undefined);
  assert.equal((await until("the REST API", listing)).status, 200);
});

Deno.test("a port that is taken is named", async () => {
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = taken.addr;
  await Promise.all([["-P", "RSPRO"], ["--rest-port", "REST"]].map(async ([flag, name]) => {
    const { code, stderr } = await run("osmo-remsim-server", [...SERVER_FLAGS, flag, port]);
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`Cannot listen for ${name} on 127.0.0.1:${port}: Address`));
  }));
});

Deno.test("any JSON gives a map within bounds, or an error that names a field", () => {
  const id = fc.oneof(
    fc.integer({ min: -2, max: 1030 }),
    fc.nat(1023),
    fc.nat(1023),
    fc.jsonValue(),
  );
  const nearly = fc.tuple(id, id, id, id).map((ids) => slotMap(...ids));
  fc.assert(
    fc.property(fc.oneof(nearly, fc.jsonValue()), (json) => {
      let map;
      try {
        map = parseSlotMap(json);
      } catch (error) {
        return assert.match(error.message, /^(bank|client)\.\w+ (is missing|must be)/);
      }
      assert.deepEqual(map, json);
      for (const id of Object.values(map).flatMap(Object.values)) assert.ok(id === (id & 1023));
    }),
    { seed: 1, numRuns: 500 },
  );
});
