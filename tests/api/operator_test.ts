// What an operator sees of the built server: map, cards, peers, their routes, and the metrics.
import assert from "node:assert/strict";
import { freePort, run } from "../support/program.ts";
import { until } from "../support/wait.ts";
import {
  dialAsBank,
  dialAsClient,
  dialAsOurBank,
  slotMap,
  startServer,
} from "../support/harness.ts";

const [A, B, C] = ["8949020000000000001", "8949020000000000002", "8949020000000000003"];
const C23 = { clientId: 23, slotNr: 0 };
const at = (port) => (...args) => run("osmo-remsim", [...args, "-p", port]);

/** A server that answers each path with JSON, and others with 404. It records the DELETEs. */
function fakeServer(bodies) {
  const deleted = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const path = new URL(request.url).pathname.replace("/api/backend/v1", "");
    if (request.method === "DELETE") return deleted.push(path), new Response();
    if (request.method === "POST") return Response.json(bodies.POST, { status: bodies.status });
    return path in bodies ? Response.json(bodies[path]) : new Response(null, { status: 404 });
  });
  return Object.assign(server, { deleted, call: at(server.addr.port) });
}

Deno.test("a card is mapped by its ICCID, swapped, and unmapped by ICCID or by client", async () => {
  await using server = await startServer();
  using _bank = await dialAsOurBank(server.port, 1, [A, B]);
  const call = at(server.restPort);
  assert.deepEqual(await call("map", "add", "8949", "0200-0000", "0000 001f", "23:0"), {
    code: 0,
    stdout: `Added ${A} <-> C23:0\n`,
    stderr: "",
  });
  const unknown = await call("map", "add", C, "24:0");
  assert.equal(unknown.code, 0);
  assert.equal(unknown.stderr, `Warning: No known card has the ICCID ${C}, so the map waits\n`);
  assert.deepEqual(await server.maps(), [{ ...slotMap(1, 0, 23), state: "ACTIVE" }]);
  assert.equal(
    (await call("map", "list")).stdout,
    "BANK  CLIENT  STATE    ICCID\n" +
      `B1:0  C23:0   ACTIVE   ${A}\n` +
      `-     C24:0   WAITING  ${C}  no bank has the card\n`,
  );
  const { slotmaps, waiting } = JSON.parse((await call("map", "list", "--json")).stdout);
  assert.deepEqual([slotmaps, waiting].map((maps) => maps.map(({ iccid }) => iccid)), [[A], [C]]);

  assert.match((await call("map", "add", "1:1", "23:0")).stderr, /C23:0 is taken/);
  assert.equal((await call("map", "add", "--replace", "1:1", "23:0")).code, 0);
  assert.match((await call("map", "remove", A)).stderr, /Cannot unmap 8949.* no such map/);
  assert.equal((await call("map", "remove", B)).stdout, `Removed the map of ${B}\n`);
  assert.equal((await call("map", "remove", "C24:0")).stdout, "Removed the map of C24:0\n");
  await server.rest("POST", "/slotmaps", { iccid: C, client: C23 });
  assert.equal((await call("map", "remove", `${C}F`)).code, 0);
  assert.deepEqual((await server.rest("GET", "/maps")).json, { maps: [] });
});

Deno.test("every slot and peer is listed and counted, with null for what is unknown", async () => {
  const metrics = `127.0.0.1:${freePort()}`;
  const began = Date.now();
  await using server = await startServer("--metrics", metrics);
  using foreign = await dialAsBank(server.port, 2), client = await dialAsClient(server.port, C23);
  using bank = await dialAsOurBank(server.port, 1, [A, B, B, null]);
  await Promise.all([foreign.settle(), client.settle(), bank.report(0, A, { inUse: true })]);
  await server.rest("POST", "/slotmaps", { iccid: A, client: C23 });
  await server.rest("POST", "/slotmaps", slotMap(1, 3, 24));
  await server.rest("POST", "/slotmaps", { iccid: B, client: { clientId: 25, slotNr: 0 } });
  await server.expectStates("ACTIVE,ACTIVE");
  await server.waitFor(/2 cards have the ICCID 8949020000000000002 \(B1:1, B1:2\)/);

  const call = at(server.restPort);
  const { cards } = (await server.rest("GET", "/cards")).json;
  assert.deepEqual(JSON.parse((await call("cards", "--json")).stdout), { cards });
  const first = { reader: "Reader 0", present: true, atr: "3b00", iccid: A, inUse: true };
  // Only a bankd of this release reports these.
  const unreported = {
    ...{ eid: null, imsi: null, labels: {}, commands: null },
    ...{ authenticatedAt: null, authenticated: false, usedBy: null },
  };
  assert.deepEqual(cards[0], { ...slotMap(1, 0, 23), ...first, ...unreported });
  const unknown = {
    reader: null,
    present: null,
    atr: null,
    iccid: null,
    client: null,
    inUse: null,
    ...unreported,
  };
  assert.deepEqual(cards.slice(11), [{ bank: { bankId: 2, slotNr: 7 }, ...unknown }]);
  assert.deepEqual((await call("cards")).stdout.split("\n").slice(0, 6), [
    "SLOT  ICCID                STATE            CLIENT  READER",
    `B1:0  ${A}  in use           C23:0   Reader 0`,
    `B1:1  ${B}  free, duplicate  -       Reader 1`,
    `B1:2  ${B}  free, duplicate  -       Reader 2`,
    "B1:3  -                    empty            C24:0   Reader 3",
    "B2:0  -                    unknown          -       -",
  ]);

  const { banks, clients } = JSON.parse((await call("peers", "--json")).stdout);
  assert.deepEqual([...banks, ...clients].map(({ peer }) => peer), ["B1", "B2", "C23:0"]);
  const since = Date.parse(clients[0].since);
  assert.ok(began <= since && since <= Date.now());
  assert.match((await call("peers")).stdout, /^C23:0 +127.0.0.1:\d+ +\S+Z +plain +peer +test 1$/m);

  const get = async (path) => await (await fetch(`http://${metrics}${path}`)).text();
  const health = await until("the metrics", () => get("/healthz").catch(() => undefined));
  assert.equal(health, "ok: 1 clients, 2 banks, 3 maps\n");
  assert.deepEqual((await get("/metrics")).match(/(?<=^remsim_server_)(?!start|problems).*/gm), [
    ...["clients 1", "banks 2", "plain_links 3"],
    ...['maps{state="WAITING"} 1', 'maps{state="NEW"} 0'],
    ...['maps{state="UNACKNOWLEDGED"} 0', 'maps{state="ACTIVE"} 2'],
    ...["leases 0", "lease_waiters 0"],
    ...['slots{bank="1"} 4', 'slots{bank="2"} 8'],
    ...['cards_present{bank="1"} 3', 'cards_in_use{bank="1"} 1'],
    ...['cards_missing{bank="1"} 1', 'cards_duplicate{bank="1"} 2'],
  ]);
  assert.match(await get("/metrics"), /^remsim_server_problems\{code="duplicateCard"\} 2$/m);
});

Deno.test("with Osmocom's routes alone, peers and removal by client work, and cards says why not", async () => {
  const component_id = { type_: "remsimClient", name: "rack", software: "c", swVersion: "1" };
  await using server = fakeServer({
    "/slotmaps": { slotmaps: [{ ...slotMap(1, 2, 23), state: "ACTIVE" }] },
    "/clients": { clients: [{ peer: "C23:0", state: "CONNECTED_CLIENT", component_id }] },
    "/banks": { banks: [] },
    POST: null,
    status: 400,
  });
  assert.match((await server.call("peers")).stdout, /^C23:0 +- +- +- +rack +c 1$/m);
  assert.equal((await server.call("map", "remove", "c23:0")).code, 0);
  assert.deepEqual(server.deleted, ["/slotmaps/65538"]);
  assert.match((await server.call("cards")).stderr, /keeps no list of cards/);
  assert.match((await server.call("map", "add", A, "1:0")).stderr, /knows no maps by ICCID/);
});

Deno.test("what release 1.0.0 cannot do is named, in place of its own complaint", async () => {
  await using server = fakeServer({ POST: { error: "Its complaint" }, status: 400 });
  const add = async (...words) => (await server.call("map", "add", ...words, "23:0")).stderr;
  assert.match(await add(A), /: this server knows no maps by ICCID\n/);
  assert.match(await add("--replace", "1:0"), /: Its complaint, and this server cannot swap\n/);
  assert.match(await add("1:0"), /: Its complaint \(HTTP 400\)\n/);
});

Deno.test("digits that are one short of a card's, or one over, get that card as a hint", async () => {
  await using server = await startServer();
  using _bank = await dialAsOurBank(server.port, 1, [A]);
  for (const iccid of [A.slice(0, -1), `${A}7`]) {
    const { json } = await server.rest("POST", "/slotmaps", { iccid, client: C23, replace: true });
    assert.equal(json.state, "WAITING");
    assert.equal(
      json.warning,
      `No known card has the ICCID ${iccid}, so the map waits; did you mean ${A}?`,
    );
  }
});

Deno.test("no control or reordering character from a peer reaches the terminal", async () => {
  const text = "a\u009b31m\u202e\x1b\nb";
  const peer = {
    peer: text,
    address: text,
    since: text,
    component_id: { name: text, [text]: text },
  };
  const bodies = {
    "/slotmaps": { slotmaps: [{ ...slotMap(1, 2, 23), state: text, iccid: text, reason: text }] },
    "/cards": { cards: [{ ...slotMap(1, 2, 23), reader: text, iccid: text, atr: text }] },
    "/peers": { clients: [peer], banks: [] },
    POST: { warning: text, error: text },
  };
  await using server = fakeServer({ ...bodies, status: 201 });
  await using refusing = fakeServer({ ...bodies, "/maps": { maps: [] }, status: 400 });
  const add = ["map", "add", A, "1:0"];
  for (
    const [{ call }, words] of [
      [server, ["map", "list"]],
      [server, ["cards"]],
      [server, ["peers"]],
      [server, add],
      [refusing, add],
    ]
  ) {
    for (
      const { stdout, stderr } of await Promise.all([call(...words), call(...words, "--json")])
    ) {
      assert.match(stdout + stderr, /a31mb|a\\u009b31m\\u202e\\u001b\\nb/, words.join());
      assert.doesNotMatch(stdout + stderr, /[^\n -~]/, words.join());
    }
  }
  assert.equal(JSON.parse((await server.call("cards", "--json")).stdout).cards[0].reader, text);
});
