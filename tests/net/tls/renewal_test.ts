// Renewing and revoking identities while a site runs.

import assert from "node:assert/strict";
import { Cable } from "../../support/cable.ts";
import { startServer } from "../../support/harness.ts";
import { Program, run, tempDir } from "../../support/program.ts";
import { makeKeys, OPEN_CHANNEL, startShell, startSite } from "../../support/site.ts";
import { until } from "../../support/wait.ts";
import * as ossl from "./openssl.ts";

const read = Deno.readTextFileSync;

Deno.test("renewing every identity, and revoking the old ones, resets no modem", async () => {
  await using site = await startSite({ tls: true });
  const { keyDirectory, server, bankd } = site;
  const shell = await site.shell(0, "--ride-out", 30);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  const old = `${site.path}/old.pem`;
  Deno.copyFileSync(`${keyDirectory}/client-0.pem`, old);
  const names = ["server", "bank-1", "client-0"];
  for (const name of names) await site.keys("renew", keyDirectory, name);
  for (const program of [server, bankd, shell]) program.kill("SIGHUP");
  await shell.waitFor(/Connected to/, "stderr", 4);
  await bankd.waitFor(/Connected to/, "stderr", 2);
  for (const name of names) await site.keys("revoke", "--old", keyDirectory, name);
  await server.waitFor(/Revoked certificates in .*: 3/);
  const greeting = [site.bankdPort, ossl.clientHello(0), ...ossl.showing(old)];
  assert.equal(await ossl.greetThroughOpenssl(...greeting), "closed");
  assert.equal(await shell.ask(OPEN_CHANNEL), "029000");
  assert.equal(shell.insertions(), 1);
  assert.doesNotMatch(shell.stderr + server.stderr, /ERROR/);

  // The session now belongs to the new certificate.
  await site.keys("revoke", keyDirectory, "client", 0);
  await shell.waitFor(/Card removed/);
});

Deno.test("links that work are not given up for a new identity that the peer refuses", async () => {
  await using site = await startSite({ tls: true });
  const shell = await site.shell(0, "--ride-out", 30);
  await makeKeys(`${site.path}/theirs`, "client 0");
  Deno.writeTextFileSync(
    `${site.keyDirectory}/client-0.pem`,
    read(`${site.path}/theirs/client-0.pem`) + read(`${site.keyDirectory}/authority.crt`),
  );
  shell.kill("SIGHUP");
  await shell.waitFor(/Cannot show the new identity .*does not accept/, "stderr", 2);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  assert.doesNotMatch(shell.stderr, /Riding out|Lost/);
});

const BAD_IDENTITIES = {
  async "of another authority"({ path }) {
    await makeKeys(`${path}/theirs`, "client 0");
    return read(`${path}/theirs/client-0.pem`);
  },
  async "that is revoked"({ keys, keyDirectory, server }) {
    await keys("renew", keyDirectory, "client", 0);
    await keys("revoke", keyDirectory, read(`${keyDirectory}/issued`).match(/(\w+) \S+\n$/)[1]);
    await server.waitFor(/Revoked certificates in .*: 1/);
    return read(`${keyDirectory}/client-0.pem`);
  },
};

for (const [kind, make] of Object.entries(BAD_IDENTITIES)) {
  Deno.test(`after a new identity ${kind}, lost links come back with the old one`, async () => {
    await using site = await startSite({ tls: true });
    using toServer = new Cable({ hostname: "127.0.0.1", port: site.server.port });
    const route = ["-i", "127.0.0.1", "-p", toServer.port];
    const riding = await site.shell(0, ...route, "--ride-out", 30);
    assert.equal(await riding.ask(OPEN_CHANNEL), "019000");
    Deno.writeTextFileSync(`${site.keyDirectory}/client-0.pem`, await make(site));
    riding.kill("SIGHUP");
    await riding.waitFor(/Cannot show the new identity .*do not revoke/, "stderr", 2);
    for (const cable of [toServer, site.cable]) cable.cut();
    await riding.waitFor(/Connected to/, "stderr", 4);
    assert.equal(await riding.ask(OPEN_CHANNEL), "029000");
    assert.equal(riding.insertions(), 1);
  });
}

Deno.test("a link without ride-out says that it keeps the old identity, and falls back to it", async () => {
  await using site = await startSite({ tls: true });
  const shell = await site.shell(0);
  const bad = await BAD_IDENTITIES["of another authority"](site);
  Deno.writeTextFileSync(`${site.keyDirectory}/client-0.pem`, bad);
  shell.kill("SIGHUP");
  await shell.waitFor(/link to the bankd .* keeps the old identity/);
  site.cable.cut();
  await shell.waitFor(/Card inserted/, "stderr", 2);
  assert.match(shell.stderr, /Cannot connect to the bankd .*another authority/);
});

Deno.test("a client that gets a new authority first follows its peers there, for good", async () => {
  await using site = await startSite({ tls: true });
  const { path, keyDirectory, server, bankd } = site;
  const shell = await site.shell(0, "--ride-out", 30);
  await makeKeys(`${path}/next`, "server", "bank 1", "client 0");
  const oldBank = read(`${keyDirectory}/bank-1.pem`);
  const install = async (name, program, text = read(`${path}/next/${name}.pem`)) => {
    const warnings = program.stderr.match(/another authority than before/g)?.length ?? 0;
    Deno.writeTextFileSync(`${keyDirectory}/${name}.pem`, text);
    program.kill("SIGHUP");
    await program.waitFor(/another authority than before/, "stderr", warnings + 1);
  };
  await install("client-0", shell);
  await shell.waitFor(/Cannot show the new identity/, "stderr", 2);
  await install("server", server);
  await install("bank-1", bankd);
  await shell.waitFor(/Connected to/, "stderr", 4);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  assert.equal(shell.insertions(), 1);

  // Whoever has stolen a key of the old authority is no longer believed.
  await install("bank-1", bankd, oldBank);
  const dials = site.cable.connections;
  site.cable.cut();
  await until("three dials", () => site.cable.connections >= dials + 3);
  assert.equal(shell.stderr.match(/Connected to/g).length, 4);
});

Deno.test("a trial that meets an outage is repeated", async () => {
  await using site = await startSite({ tls: true });
  const shell = await site.shell(0, "--ride-out", 30);
  await site.keys("renew", site.keyDirectory, "client", 0);
  site.cable.state = "refusing";
  shell.kill("SIGHUP");
  await shell.waitFor(/Cannot show the new identity to the bankd/);
  site.cable.state = "up";
  await shell.waitFor(/Connected to/, "stderr", 4);
  await site.keys("revoke", "--old", site.keyDirectory, "client", 0);
  await site.server.waitFor(/Revoked certificates in .*: 1/);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  assert.equal(shell.insertions(), 1);
});

Deno.test("SIGHUP does not give a valid identity up for one that has expired", async () => {
  await using site = await startSite({ tls: true });
  const { path, keyDirectory, server } = site;
  const authority = `${keyDirectory}/authority`;
  const pem = await ossl.opensslIdentity(`${path}/own`, authority, ossl.named("server"), -1);
  Deno.copyFileSync(pem, `${keyDirectory}/server.pem`);
  server.kill("SIGHUP");
  await server.waitFor(/ERROR .*it is valid only from .*the identity that was read before stays/);
  assert.equal(await (await site.shell(0)).ask(OPEN_CHANNEL), "019000");
});

Deno.test("run --check fails on an identity that has expired", async () => {
  using directory = tempDir();
  const { path } = directory;
  await makeKeys(path);
  for (const [days, code, text] of [[2, 0, /: ok/], [-1, 2, /identity: .* it expired on/]]) {
    const name = ossl.named("client-0");
    const pem = await ossl.opensslIdentity(`${path}/own`, `${path}/authority`, name, days);
    Deno.writeTextFileSync(`${path}/c.toml`, `identity = "${pem}"\n[[slot]]\nusb-path = "1-1"\n`);
    const result = await run("osmo-remsim", ["run", "--check", `${path}/c.toml`]);
    assert.match(result.stdout + result.stderr, text);
    assert.equal(result.code, code);
  }
});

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
