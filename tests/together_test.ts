// The built server, bankd, shell client and map command with each other.
import assert from "node:assert/strict";
import { freePort, Program, run, tempDir } from "./support/program.ts";
import { slotMap, startServer } from "./support/harness.ts";

const map = (port, ...args) => run("osmo-remsim", ["map", "-p", port, ...args]);

Deno.test("a card is mapped, used, reset, unmapped and replaced by another", async () => {
  const bankdPort = freePort();
  await using server = await startServer("--bankd-port", bankdPort);
  const toServer = ["-i", "127.0.0.1", "-p", server.port];
  const listen = ["-I", "127.0.0.1", "-P", bankdPort];
  await using _bankd = new Program("osmo-remsim", ["bankd", ...toServer, ...listen, "--soft-sim"]);
  await using shell = new Program("osmo-remsim-client-shell", [...toServer, "-c23"]);

  assert.equal((await map(server.restPort, "add", "1:0", "23:0")).stdout, "Added B1:0 <-> C23:0\n");
  shell.write("00a4000c022fe2\n00b000000a\nRESET\n00b000000a\n");
  await shell.waitFor(/R-APDU/, "stdout", 3);
  const { stdout } = await map(server.restPort, "list");
  assert.equal(stdout, "BANK  CLIENT  STATE\nB1:0  C23:0   ACTIVE\n");
  assert.equal((await map(server.restPort, "remove", "B1:0")).code, 0);
  assert.deepEqual(await server.maps(), []);
  assert.equal((await map(server.restPort, "add", 1, 1, 23, 0)).code, 0);
  await shell.waitFor(/SET_ATR: 3b 87/, "stdout", 2);
  await shell.write("00b082000a\n");
  await shell.closeStdin();
  assert.equal(await shell.exit(), 0);
  assert.deepEqual(shell.stdout.match(/(?<=R-APDU: ).*(?= )/g), [
    "90 00",
    "98 00 01 01 00 00 00 00 10 f9 90 00",
    "69 86",
    "98 00 01 01 00 00 00 00 20 f7 90 00",
  ]);
});

Deno.test("map sends a token, prints JSON and passes on the server's causes", async () => {
  using directory = tempDir();
  const token = ["--token-file", `${directory.path}/token`];
  Deno.writeTextFileSync(token[1], "s3cret\n");
  await using server = await startServer(...token);
  await map(server.restPort, ...token, "add", "b1:2", "c3:4");
  const [list, taken, missing, anonymous] = await Promise.all([
    map(server.restPort, ...token, "list", "--json"),
    map(server.restPort, ...token, "add", "1:2", "5:0"),
    map(server.restPort, ...token, "remove", "9:9"),
    map(server.restPort, "list"),
  ]);
  assert.deepEqual(JSON.parse(list.stdout), {
    slotmaps: [{ ...slotMap(1, 2, 3, 4), state: "NEW" }],
  });
  assert.deepEqual([taken.code, missing.code, anonymous.code], [1, 1, 1]);
  assert.match(taken.stderr, /Cannot add B1:2 <-> C5:0 .*B1:2 is taken/);
  assert.match(missing.stderr, /Cannot unmap B9:9 .*no slot map/);
  assert.match(anonymous.stderr, /token is required.*--token-file/);
});

Deno.test("map explains bad words, bare refusals and a server that is absent or foreign", async () => {
  await using bare = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ method }) => method === "GET" ? new Response("<html>") : new Response(null, { status: 400 }),
  );
  const { port } = bare.addr;
  await Promise.all([
    [2, /Expected list, add or remove/, port],
    [2, /Unknown action "lst"/, port, "lst"],
    [2, /"add" takes BANK:SLOT CLIENT:SLOT.*not "C1:0 B2:0"/, port, "add", "C1:0", "B2:0"],
    [2, /"1:1024": ids and slots are 0-1023/, port, "remove", "1:1024"],
    [1, /already mapped \(HTTP 400\)/, port, "add", "1:0", "2:0"],
    [1, /not a list of maps/, port, "list"],
    [1, /Cannot list the maps at 127.0.0.1:\d+: Connection refused/, freePort(), "list"],
  ].map(async ([code, cause, ...args]) => {
    const result = await map(...args);
    assert.match(result.stderr, cause);
    assert.equal(result.code, code);
  }));
});

Deno.test("map asks the server itself for a plain path, whatever proxy is set", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const env = { http_proxy: `http://127.0.0.1:${freePort()}`, no_proxy: "", NO_PROXY: "" };
  const listing = run("osmo-remsim", ["map", "-p", listener.addr.port, "list"], { env });
  const conn = await listener.accept();
  const head = new Uint8Array(1024);
  await conn.read(head);
  conn.close();
  assert.match(new TextDecoder().decode(head), /^GET \/api\/backend\/v1\/slotmaps HTTP/);
  assert.equal((await listing).code, 1);
});
