// Renewing identities while a site runs.

import assert from "node:assert/strict";
import { Cable } from "../../support/cable.ts";
import { run, tempDir } from "../../support/program.ts";
import { makeKeys, OPEN_CHANNEL, startSite } from "../../support/site.ts";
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
