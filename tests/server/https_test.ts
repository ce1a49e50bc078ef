import assert from "node:assert/strict";
import { Cable } from "../support/cable.ts";
import { Program, run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { dialAsClient, SERVER_FLAGS, startServer } from "../support/harness.ts";

/** Makes NAME.key and NAME.crt with OpenSSL, and NAME.pem with both. */
async function certificate(home, name, ...flags) {
  const { code, stderr } = await run("/usr/bin/openssl", [
    ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
    ...["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.crt`, ...flags],
  ], { cwd: home });
  assert.equal(code, 0, stderr);
  const read = (ending) => Deno.readTextFileSync(`${home}/${name}.${ending}`);
  Deno.writeTextFileSync(`${home}/${name}.pem`, read("crt") + read("key"));
}

const signedBy = (name) => ["-CA", `${name}.crt`, "-CAkey", `${name}.key`];
const FOR_LOOPBACK = ["-addext", "subjectAltName=IP:127.0.0.1"];
const NO_AUTHORITY = ["-addext", "basicConstraints=CA:FALSE"];

Deno.test("the commands reach a server whose chain ends at --rest-ca, and no other", async () => {
  using directory = tempDir();
  const home = directory.path;
  await certificate(home, "root");
  await certificate(home, "other");
  await certificate(home, "middle", ...signedBy("root"));
  await certificate(home, "leaf", ...signedBy("middle"), ...FOR_LOOPBACK, ...NO_AUTHORITY);
  const chain = ["middle.crt", "leaf.pem"].map((name) => Deno.readTextFileSync(`${home}/${name}`));
  Deno.writeTextFileSync(`${home}/chain.pem`, chain.join("").replaceAll("\n", "\r\n"));
  await using server = await startServer("--rest-cert", `${home}/chain.pem`, "-dDMAIN:DREST,1");
  const call = (...args) => run("osmo-remsim", [...args, "-p", server.restPort], { cwd: home });

  for (
    const [cause, ...flags] of [
      [/from another authority; check --rest-ca/, "--rest-ca", "other.crt"],
      [/certificate is not for localhost/, "--rest-ca", "root.crt", "-i", "localhost"],
      [/give --rest-ca if it speaks HTTPS/],
      [/Cannot use root.key for --rest-ca: it holds no certificate/, "--rest-ca", "root.key"],
    ]
  ) {
    const { code, stderr } = await call("map", "add", "1:0", "23:0", ...flags);
    assert.equal(code, 1);
    assert.match(stderr, cause);
  }
  assert.doesNotMatch(server.stderr, /POST/);
  const trusting = (...args) => call(...args, "--rest-ca", "root.crt");
  assert.equal((await trusting("map", "add", "1:0", "23:0")).stdout, "Added B1:0 <-> C23:0\n");
  assert.equal((await trusting("cards", "--json")).stdout, '{"cards":[]}\n');
  assert.equal((await trusting("peers", "--json")).stdout, '{"clients":[],"banks":[]}\n');
});

Deno.test("a self-signed certificate works, and --rest-ca never falls back to HTTP", async () => {
  using directory = tempDir();
  const home = directory.path;
  await certificate(home, "self", ...FOR_LOOPBACK);
  await using secure = await startServer("--rest-cert", `${home}/self.pem`);
  await using plain = await startServer();
  const list = ({ restPort }) =>
    run("osmo-remsim", ["map", "list", "-p", restPort, "--rest-ca", `${home}/self.crt`]);
  assert.equal((await list(secure)).code, 0);
  assert.match((await list(plain)).stderr, /it does not speak HTTPS/);
  using cut = new Cable({ hostname: "127.0.0.1", port: secure.restPort });
  cut.state = "refusing";
  assert.match((await list({ restPort: cut.port })).stderr, /closed the connection(?!.*leave out)/);

  const { code, stderr } = await run("osmo-remsim-server", [
    ...SERVER_FLAGS,
    ...["--rest-cert", `${home}/self.crt`],
  ]);
  assert.equal(code, 1);
  assert.match(stderr, /Cannot use .*self.crt for HTTPS: it holds no private key/);
});

Deno.test("the server's identity serves REST, a bank's does not, and links show as they are", async () => {
  using directory = tempDir();
  const keys = `${directory.path}/keys`;
  for (const words of [["init", keys], ["issue", keys, "server"], ["issue", keys, "bank", 1]]) {
    assert.equal((await run("osmo-remsim", ["keys", ...words])).code, 0);
  }
  const peers = ({ restPort }, ...flags) =>
    run("osmo-remsim", ["peers", "-p", restPort, "--rest-ca", `${keys}/authority.crt`, ...flags]);
  await using impostor = await startServer("--rest-cert", `${keys}/bank-1.pem`);
  assert.match((await peers(impostor)).stderr, /wrong name/);

  const identity = ["--identity", `${keys}/server.pem`, "--plain-from", "127.0.0.1"];
  await using server = await startServer(...identity, "--rest-cert", `${keys}/server.pem`);
  await using _bankd = new Program("osmo-remsim-bankd", [
    ...["-i", "127.0.0.1", "-p", server.port, "-I", "127.0.0.1", "-P", 0, "--soft-sim"],
    ...["--identity", `${keys}/bank-1.pem`],
  ]);
  using client = await dialAsClient(server.port, { clientId: 23, slotNr: 0 });
  await client.expect("connectClientRes");
  await server.waitFor(/B1 connected/);
  assert.match((await peers(server)).stdout, /^B1 .* encrypted .*\nC23:0 .* plain /m);
});

Deno.test("a server with an identity also says in Osmocom's lists which links are encrypted", async () => {
  using directory = tempDir();
  const keys = `${directory.path}/keys`;
  for (const words of [["init", keys], ["issue", keys, "server"], ["issue", keys, "client", 7]]) {
    assert.equal((await run("osmo-remsim", ["keys", ...words])).code, 0);
  }
  const identity = ["--identity", `${keys}/server.pem`, "--plain-from", "127.0.0.1"];
  await using server = await startServer(...identity);
  await using _shell = new Program("osmo-remsim-client-shell", [
    ...["-i", "127.0.0.1", "-p", server.port, "-c7", "--identity", `${keys}/client-7.pem`],
  ]);
  using _plain = await dialAsClient(server.port, { clientId: 23, slotNr: 0 });
  const clients = async (path) => (await server.rest("GET", path)).json.clients;
  await until("both clients", async () => (await clients("/clients")).length === 2);
  for (const path of ["/clients", "/peers"]) {
    const links = (await clients(path)).map(({ peer, encrypted }) => [peer, encrypted]);
    assert.deepEqual(Object.fromEntries(links), { "C7:0": true, "C23:0": false });
  }
});
