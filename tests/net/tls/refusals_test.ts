// Who gets in, tried with OpenSSL's programs against the built ones, in both directions.

import assert from "node:assert/strict";
import { dialAsClient } from "../../support/harness.ts";
import { ScriptedServer } from "../../support/peers.ts";
import { Program, run, tempDir } from "../../support/program.ts";
import { makeKeys, startShell, startSite } from "../../support/site.ts";
import { until } from "../../support/wait.ts";
import * as ossl from "./openssl.ts";

const { bankHello, clientHello, greetThroughOpenssl: greet, named, showing } = ossl;

Deno.test("the server and the bankd let in only what they should, and say why", async () => {
  await using site = await startSite({ tls: true });
  const { path, keyDirectory, server, bankd } = site;
  const ours = (name) => showing(`${keyDirectory}/${name}.pem`);
  const authority = `${keyDirectory}/authority`;
  // The forger's authority has the name of ours, but another key.
  const { stdout } = await run("/usr/bin/openssl", ["x509", "-in", `${authority}.crt`, "-subject"]);
  await ossl.opensslAuthority(`${path}/forger`, `/CN=${stdout.match(/CN ?= ?(.*)/)[1]}`);
  const make = async (file, ...rest) =>
    showing(await ossl.opensslIdentity(`${path}/${file}`, ...rest));
  const [foreign, oldStyle, expired, wildcard, viaOpenssl] = await Promise.all([
    make("foreign", `${path}/forger`, named("client-0")),
    make("version1", `${path}/forger`),
    make("expired", authority, named("client-0"), -1),
    make("wildcard", authority, named("*")),
    make("openssl", authority, named("client-0")),
  ]);
  await site.keys("revoke", keyDirectory, "client", 1);
  await server.waitFor(/Revoked certificates in .*: 1/);

  for (const [program, port] of [[server, server.port], [bankd, site.bankdPort]]) {
    const refused = async (cause, hello, ...flags) => {
      const count = program.stderr.match(new RegExp(cause, "g"))?.length ?? 0;
      assert.equal(await greet(port, hello, ...flags), "closed", String(cause));
      await program.waitFor(cause, "stderr", count + 1);
    };
    const hello = clientHello(0);
    await refused(/Refusing .*no certificate/, hello);
    await refused(/Refusing .*another authority/, hello, ...foreign);
    await refused(/Refusing .*another authority/, hello, ...oldStyle);
    await refused(/Refusing .*has expired/, hello, ...expired);
    await refused(/Refusing .*wrong name.* no name under/, hello, ...wildcard);
    await refused(/wrong name.* client-0, not client-7/, clientHello(7), ...ours("client-0"));
    await refused(/wrong name.* client-0, not bank-0/, bankHello(0), ...ours("client-0"));
    await refused(/Refusing .*revoked/, clientHello(1), ...ours("client-1"));
    await refused(/Refusing .*TLS 1\.3/, hello, "-tls1_2", ...ours("client-0"));
    using plain = await dialAsClient(port, { clientId: 0, slotNr: 0 });
    await plain.expectClose();
    assert.deepEqual(plain.pdus, []);
    await program.waitFor(/Refusing .*does not speak TLS;/);

    // A ticket from a refused handshake must not open the next.
    const ticket = `${path}/ticket-${port}`;
    assert.equal(await greet(port, hello, ...foreign, "-sess_out", ticket), "closed");
    assert.equal(await greet(port, hello, ...foreign, "-sess_in", ticket), "closed");

    const checking = ["-CAfile", `${authority}.crt`, "-verify_return_error"];
    assert.equal(await greet(port, hello, ...viaOpenssl, ...checking), "welcome");
  }
});

Deno.test("a client or bankd greets only the peer that it means, and says why", async () => {
  using directory = tempDir();
  const { path } = directory;
  await Promise.all([
    makeKeys(`${path}/ours`, "server", "bank 1", "bank 2", "client 0"),
    makeKeys(`${path}/theirs`, "server", "bank 1"),
  ]);
  const pem = (name) => `${path}/${name}.pem`;
  const dialler = (role, port) =>
    role === "client"
      ? startShell(["-p", port, "--identity", pem("ours/client-0")])
      : new Program("osmo-remsim-bankd", [
        ...["-i", "127.0.0.1", "-p", port, "-I", "127.0.0.1", "-P", 0, "--soft-sim"],
        ...["--identity", pem("ours/bank-1")],
      ]);
  for (const role of ["client", "bankd"]) {
    const distrusting = ["-CAfile", pem("theirs/server"), "-Verify", 1, "-verify_return_error"];
    await Promise.all([
      [/another authority/, ...showing(pem("theirs/server"))],
      [/wrong name.* bank-2, not server/, ...showing(pem("ours/bank-2"))],
      [/TLS 1\.3/, ...showing(pem("ours/server")), "-tls1_2"],
      [/does not accept our certificate/, ...showing(pem("ours/server")), ...distrusting],
    ].map(async ([cause, ...flags]) => {
      await using peer = await ossl.opensslServer(...flags);
      await using program = dialler(role, peer.port);
      await program.waitFor(cause);
      assert.doesNotMatch(peer.stdout, /remsim-(client|bankd)/);
    }));
    await using good = await ossl.opensslServer(...showing(pem("ours/server")));
    await using _program = dialler(role, good.port);
    await good.waitFor(new RegExp(`remsim-${role}`), "stdout");
  }

  using server = new ScriptedServer();
  await using front = await ossl.startStunnel(path, `127.0.0.1:${server.port}`, pem("ours/server"));
  await using shell = dialler("client", front.port);
  const control = await until("the client", () => server.connections.find((c) => c.clientSlot));
  for (
    const [cause, name] of [
      [/wrong name.* bank-2, not bank-1/, "ours/bank-2"],
      [/wrong name.* server, not bank-1/, "ours/server"],
      [/another authority/, "theirs/bank-1"],
    ]
  ) {
    await using bank = await ossl.opensslServer(...showing(pem(name)));
    server.map(control, { host: "127.0.0.1", port: bank.port });
    await shell.waitFor(cause);
    assert.doesNotMatch(bank.stdout, /remsim-client/);
  }
});

Deno.test("TLS on one side only is named on both, and nobody falls back", async () => {
  await using secure = await startSite({ tls: true });
  await using plain = await startSite();
  await using plainClient = startShell(secure.toServer);
  await using secureClient = startShell([...plain.toServer, ...secure.identity("client-0")]);
  await plainClient.waitFor(/it speaks TLS, and we have no --identity/);
  await secure.server.waitFor(/Refusing .*does not speak TLS;/);
  await secureClient.waitFor(/does not speak TLS;/);
  await plain.server.waitFor(/Refusing .*it speaks TLS/, "stderr", 3);
  assert.deepEqual((await plain.server.rest("GET", "/clients")).json.clients, []);
});
