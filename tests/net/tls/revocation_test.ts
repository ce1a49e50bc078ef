// Revoking identities and authorities while a site runs.

import assert from "node:assert/strict";
import { parseSerialList, toRevocationList } from "../../../src/keys/serial_list.ts";
import { isRevoked } from "../../../src/net/revocation.ts";
import { readIdentity } from "../../../src/net/tls/identity.ts";
import { TlsTransport } from "../../../src/net/tls/tls_transport.ts";
import { FrameReader, messageFrame } from "../../../src/rspro/ipa.ts";
import { revokedMessages, RevokedReader } from "../../../src/rspro/revoked.ts";
import { Cable } from "../../support/cable.ts";
import { startServer } from "../../support/harness.ts";
import { recordingLog } from "../../support/logs.ts";
import { Program, run, tempDir } from "../../support/program.ts";
import { makeKeys, OPEN_CHANNEL, startShell, startSite } from "../../support/site.ts";
import { until } from "../../support/wait.ts";
import * as ossl from "./openssl.ts";

const read = Deno.readTextFileSync;

Deno.test("revoking an intermediate authority ends the links of all that it signed", async () => {
  await using site = await startSite({ tls: true });
  const at = (name) => `${site.path}/${name}`;
  await ossl.opensslAuthority(at("root"));
  await ossl.opensslIdentity(at("issuing"), at("root"), "basicConstraints=critical,CA:TRUE");
  const pem = await ossl.opensslIdentity(at("client"), at("issuing"), ossl.named("client-0"));
  const append = (file, text) => Deno.writeTextFileSync(file, text, { append: true });
  append(pem, read(at("root.crt")) + read(`${site.keyDirectory}/authority.crt`));
  for (const [name, program] of [["server", site.server], ["bank-1", site.bankd]]) {
    append(`${site.keyDirectory}/${name}.pem`, read(at("root.crt")));
    program.kill("SIGHUP");
    await program.waitFor(/again, for new links/);
  }
  await using shell = startShell([...site.toServer, "--identity", pem, "--ride-out", 30]);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  const serial = ["x509", "-in", at("issuing.crt"), "-noout", "-serial"];
  const { stdout } = await run("/usr/bin/openssl", serial);
  append(`${site.keyDirectory}/revoked`, `${stdout.trim()} authority\n`);
  await shell.waitFor(/Card removed/);
  for (const program of [site.server, site.bankd]) await program.waitFor(/Refusing .*revoked/);
});

for (const restarts of [false, true]) {
  const when = restarts ? "the server is down" : "it is away from the server";
  Deno.test(`a bank that is revoked while ${when} loses its clients`, async () => {
    using directory = tempDir();
    const { path } = directory;
    const keys = await makeKeys(path, "server", "bank 1", "client 0");
    const identity = (name) => ["--identity", `${path}/${name}.pem`];
    const [toServer, fromBank, toBank] = [0, 1, 2].map(() => new Cable({ port: 1 }));
    await using stack = new AsyncDisposableStack();
    for (const cable of [toServer, fromBank, toBank]) stack.use(cable);
    const start = async () => {
      const server = stack.use(
        await startServer(
          ...[...identity("server"), "--revoked", `${path}/revoked`],
          ...["--state-file", `${path}/maps`, "--bankd-port", toBank.port],
        ),
      );
      toServer.target = fromBank.target = { hostname: "127.0.0.1", port: server.port };
      return server;
    };
    const server = await start();
    const bankd = stack.use(
      new Program("osmo-remsim-bankd", [
        ...["-i", "127.0.0.1", "-p", fromBank.port, "-I", "127.0.0.1", "-P", 0, "--soft-sim"],
        ...identity("bank-1"),
      ]),
    );
    const [, port] = await bankd.waitFor(/listening for clients on \S+:(\d+)/);
    toBank.target = { hostname: "127.0.0.1", port: Number(port) };
    const map = { bank: { bankId: 1, slotNr: 0 }, client: { clientId: 0, slotNr: 0 } };
    await server.rest("POST", "/slotmaps", map);
    const flags = ["-i", "127.0.0.1", "-p", toServer.port, ...identity("client-0")];
    const shell = stack.use(startShell(flags));
    assert.equal(await shell.ask(OPEN_CHANNEL), "019000");

    if (restarts) await server[Symbol.asyncDispose]();
    else {
      fromBank.state = "refusing";
      fromBank.cut();
      await server.waitFor(/B1 left/);
    }
    await keys("revoke", path, "bank", 1);
    if (restarts) await start();
    await shell.waitFor(/Card removed/);
  });
}

for (const [isAway, rideOut] of [[false, 0], [true, 0], [true, 60]]) {
  const which = `${isAway ? "is away" : "is back"}${rideOut ? ", with ride-out" : ""}`;
  Deno.test(`a server that has forgotten its maps ends those of a revoked bank that ${which}`, async () => {
    await using site = await startSite({ tls: true });
    const { keyDirectory, server: { port } } = site;
    using toServer = new Cable({ hostname: "127.0.0.1", port });
    const shell = await site.shell(
      0,
      "-i",
      "127.0.0.1",
      "-p",
      toServer.port,
      "--ride-out",
      rideOut,
    );
    await site.server[Symbol.asyncDispose]();
    // On another port, only the client finds it.
    await using server = await startServer(
      ...[...site.identity("server"), "--revoked", `${keyDirectory}/revoked`],
      ...isAway ? [] : ["-P", port],
    );
    toServer.target = { hostname: "127.0.0.1", port: server.port };
    await server.waitFor(
      isAway ? /C0:0 connected/ : /(B1|C0:0) connected/,
      "stderr",
      isAway ? 1 : 2,
    );
    assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
    await site.keys("revoke", keyDirectory, "bank", 1);
    await shell.waitFor(/Card removed/);
    if (isAway) await shell.waitFor(/Cannot connect to the bankd .*its certificate is revoked/);
    // A client of 1.1.0 has no list, and must be told by the server.
    else await shell.waitFor(/Mapped to no card/);
  });
}

Deno.test("a bank's revoked identity cannot pose as that bank", async () => {
  await using site = await startSite({ tls: true });
  const { keyDirectory, server, bankd, cable } = site;
  const stolen = new TlsTransport(readIdentity(`${keyDirectory}/bank-1.pem`, "bank-1"));
  const shell = await site.shell(0);
  await site.keys("renew", keyDirectory, "bank", 1);
  bankd.kill("SIGHUP");
  await bankd.waitFor(/Connected to/, "stderr", 2);
  const dials = cable.connections;
  await site.keys("revoke", "--old", keyDirectory, "bank", 1);
  await server.waitFor(/Revoked certificates in .*: 1/);

  // The link began with the old identity, and stays once the bank has shown its new one.
  await until("the client to try the bank", () => cable.connections > dials);
  for (const answer of ["019000", "029000"]) assert.equal(await shell.ask(OPEN_CHANNEL), answer);

  const heard = [];
  const onConnection = async (connection) => {
    heard.push(await connection.read(new Uint8Array(1000)).catch(() => 0));
    connection.close();
  };
  const thief = stolen.listen({ host: "127.0.0.1", port: 0 }, {
    log: recordingLog(),
    onConnection,
  });
  site.owned.defer(() => thief.close());
  assert.equal(shell.stderr.match(/Card removed/), null);
  cable.target = { hostname: "127.0.0.1", port: thief.address.port };
  cable.cut();
  await shell.waitFor(/Cannot connect to the bankd .*its certificate is revoked/);
  await until("the thief's connection to end", () => heard.length > 0);
  assert.equal(heard[0], 0);
});

Deno.test("a host's short serial number does not end an issuer that has the same", () => {
  const long = "5f".repeat(16);
  const revokes = (line, issuerSerial) => {
    // Behind more lines than one message holds, and over the wire.
    const lines = Array.from(
      { length: 1500 },
      (_, n) => `${"7".repeat(58)}${100000 + n} authority`,
    );
    const list = toRevocationList(parseSerialList([...lines, line].join("\n")));
    const frames = new FrameReader(), reader = new RevokedReader();
    const [received] = revokedMessages(list).flatMap((message) =>
      frames.push(messageFrame(message))
    )
      .flatMap(({ pdu }) => reader.push(pdu.msg.body) ?? []);
    return isRevoked({ names: [], serial: "1001", issuerSerials: [issuerSerial] }, received);
  };
  assert.equal(revokes("1000 client-7", "1000"), false);
  assert.equal(revokes("1001 client-7", "1000"), true);
  assert.equal(revokes("1000 authority", "1000"), true);
  assert.equal(revokes(`${long} client-7`, long), true);
});
