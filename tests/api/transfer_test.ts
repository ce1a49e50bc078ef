// "map export" and "map import", and what the commands say of a server that is older or silent.
import assert from "node:assert/strict";
import { slotMap, startServer } from "../support/harness.ts";
import { run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { CARDS, startLab } from "./lab.ts";

const client = (clientId) => ({ clientId, slotNr: 0 });
const importInto = (port, file) =>
  run("osmo-remsim", ["map", "-p", port, "import", "-"], { input: JSON.stringify(file) });
const serve = (handler) => Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);

/** Has only Osmocom's routes for maps, and its empty errors. It refuses any map of bank 9. */
function plainServer(slotmaps) {
  return serve(async (request) => {
    const [, name, id] = new URL(request.url).pathname.replace("/api/backend/v1", "").split("/");
    const status = (status) => new Response(null, { status });
    if (name !== "slotmaps") return status(404);
    if (request.method === "GET") return Response.json({ slotmaps });
    if (request.method === "DELETE") {
      slotmaps.splice(
        slotmaps.findIndex(({ bank }) => bank.bankId * 65536 + bank.slotNr === +id),
        1,
      );
      return status(200);
    }
    const map = await request.json();
    const isTaken = slotmaps.some(({ client }) => client.clientId === map.client.clientId);
    if (isTaken || map.bank.bankId === 9) return status(400);
    slotmaps.push({ ...map, state: "NEW" });
    return status(201);
  });
}

Deno.test("maps and labels move to another server as they were made, and leases do not", async () => {
  await using lab = await startLab();
  await using other = await startServer();
  const maps = [slotMap(1, 0, 1), { iccid: CARDS[1], client: client(2) }];
  const labels = { [CARDS[2]]: { country: "DE" } };
  await lab.server.rest("POST", "/changes", { add: maps, labels });
  const lease = { client: client(3), where: { country: "DE" }, owner: "ci" };
  assert.equal((await lab.server.rest("POST", "/leases", lease)).status, 201);
  const exported = await lab.must("map", "export");
  assert.deepEqual(JSON.parse(exported), { maps, labels });
  assert.equal((await lab.call("map", "add", CARDS[2], "3:0")).code, 1);

  await other.rest("POST", "/slotmaps", slotMap(2, 0, 2));
  const refused = await importInto(other.restPort, { maps, labels });
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /C2:0/);
  assert.equal((await other.maps()).length, 1);
  assert.deepEqual((await other.rest("GET", "/labels")).json.labels, {});

  await other.rest("POST", "/global-reset");
  for (const done of ["Added 2 maps", "Added 0 maps; 2 already stood"]) {
    const { code, stdout } = await importInto(other.restPort, { maps, labels });
    assert.deepEqual([code, stdout], [0, `${done}; labelled 1 card\n`]);
  }
  assert.equal(
    (await run("osmo-remsim", ["map", "-p", other.restPort, "export"])).stdout,
    exported,
  );
});

Deno.test("an export says so if the labels are in a damaged database", async () => {
  using directory = tempDir();
  Deno.writeTextFileSync(`${directory.path}/maps.json.db`, "damaged");
  await using server = await startServer("--state-file", `${directory.path}/maps.json`);
  const { code, stderr } = await run("osmo-remsim", ["map", "-p", server.restPort, "export"]);
  assert.equal(code, 0);
  assert.match(stderr, /^Warning: Labels may be missing .* Cannot use the database/);
});

Deno.test("with Osmocom's routes alone, maps are still exported, and imported whole or not at all", async () => {
  const slotmaps = [{ ...slotMap(1, 0, 1), state: "ACTIVE" }, {
    ...slotMap(1, 7, 7),
    state: "DELETING",
  }];
  await using server = plainServer(slotmaps);
  const { port } = server.addr;
  const call = (...words) =>
    run("osmo-remsim", [...words.slice(0, 1), "-p", port, ...words.slice(1)]);
  assert.deepEqual(JSON.parse((await call("map", "export")).stdout).maps, [slotMap(1, 0, 1)]);
  assert.equal((await call("map", "add", "1:0", "1:0")).code, 0);
  assert.equal((await call("map", "add", "1:1", "1:0")).code, 1);

  for (
    const [last, cause] of [
      [slotMap(1, 0, 3), /B1:0 <-> C3:0 collides with the map B1:0 <-> C1:0/],
      [{ iccid: CARDS[0], client: client(3) }, /knows no maps by ICCID/],
      [slotMap(9, 0, 3), /HTTP 400\)\nNothing was imported/],
    ]
  ) {
    const { code, stderr } = await importInto(port, [slotMap(1, 1, 2), last]);
    assert.deepEqual([code, slotmaps.length], [1, 2]);
    assert.match(stderr, cause);
  }
  const file = { maps: [slotMap(1, 0, 1), slotMap(1, 1, 2)], labels: { [CARDS[0]]: { a: "b" } } };
  assert.deepEqual(await importInto(port, file), {
    code: 0,
    stdout: "Added 1 map; 1 already stood\n",
    stderr: "Warning: This server has no labels, so those of 1 card were left out\n",
  });

  for (
    const words of [
      ["problems"],
      ["history"],
      ["forget", "B1"],
      ["allow-pin", "B1:0", "C1:0"],
      ["label", CARDS[0], "a=b"],
      ["borrow", "C1:0", "true"],
      ["map", "add", "--wait", 1, "1:0", "1:0"],
    ]
  ) {
    const { code, stderr } = await call(...words);
    assert.equal(code, words[0] === "borrow" ? 125 : 1, stderr);
    assert.match(stderr, /this server (has no|does not) .*Osmocom's, or an older release/);
  }
});

Deno.test("a server that ignores --where is not taken to have applied it", async () => {
  await using server = serve(({ url }) =>
    url.includes("/cards")
      ? Response.json({ cards: [slotMap(1, 0, 1)] })
      : Response.json({ error: "There is no such path" }, { status: 404 })
  );
  const result = await run("osmo-remsim", ["cards", "-p", server.addr.port, "--where", "a=b"]);
  assert.deepEqual([result.code, result.stdout], [1, ""]);
  assert.match(result.stderr, /this server has no labels/);
});

Deno.test("a change that gets no answer has an unknown outcome, and a question simply fails", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const hungUpOn = async (name, ...words) => {
    const result = run("osmo-remsim", [name, "-p", listener.addr.port, ...words], { input: "[]" });
    using conn = await listener.accept();
    await conn.read(new Uint8Array(4096));
    conn.closeWrite();
    return (await result).stderr;
  };
  for (
    const words of [
      ["map", "add", "1:0", "1:0"],
      ["map", "remove", "1:0"],
      ["map", "import", "-"],
      ["label", CARDS[0], "a=b"],
      ["forget", "B1"],
      ["allow-pin", "1:0", "1:0"],
      ["borrow", "1:0", "true"],
    ]
  ) {
    const stderr = await hungUpOn(...words);
    assert.match(stderr, /The outcome is unknown: .*"osmo-remsim \w+.*" shows/);
    assert.doesNotMatch(stderr, /Cannot/);
  }
  assert.match(await hungUpOn("problems"), /Cannot list the problems/);
});

Deno.test("a paused server makes the map after map add has given up", async () => {
  await using server = await startServer();
  server.kill("SIGSTOP");
  const { code, stderr } = await run("osmo-remsim", [
    "map",
    "-p",
    server.restPort,
    "add",
    "1:0",
    "1:0",
  ]);
  assert.equal(code, 1);
  assert.match(stderr, /outcome is unknown: .* no answer in 10 s\. "osmo-remsim map list" shows/);
  server.kill("SIGCONT");
  await until("the map", async () => (await server.maps()).length === 1);
});
