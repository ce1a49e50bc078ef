// What happens to an encrypted site while it runs.

import assert from "node:assert/strict";
import { Caller } from "../../support/harness.ts";
import { scriptedPeers } from "../../support/peers.ts";
import { freePort, Program, run } from "../../support/program.ts";
import { OPEN_CHANNEL, startShell, startSite } from "../../support/site.ts";
import { until } from "../../support/wait.ts";
import { clientHello, greetThroughOpenssl, showing, startStunnel } from "./openssl.ts";

Deno.test("a client whose clock says 1970 gets its card, and its PIN is not on the wire", async () => {
  await using site = await startSite({ tls: true });
  const library = `/usr/lib/${Deno.build.arch}-linux-gnu/faketime/libfaketimeMT.so.1`;
  const env = {
    LD_PRELOAD: library,
    FAKETIME: "@1970-01-01 00:00:05",
    FAKETIME_DONT_FAKE_MONOTONIC: "1",
    TZ: "UTC",
  };
  const flags = [...site.toServer, ...site.identity("client-0"), "--log-format", "json"];
  await using shell = startShell(flags, { env });
  assert.match(await shell.ask("002000010831333537ffffffff"), /^(9000|63c.)$/);
  assert.match(shell.stderr, /"time":"1970-01-01.*encrypted/);
  assert.doesNotMatch(Buffer.concat(site.cable.seen[0]).toHex(), /31333537ffffffff/);
});

Deno.test("a revocation stops traffic, outlives a bankd's restart, and spares others", async () => {
  await using site = await startSite({ tls: true });
  const [stolen, other] = await Promise.all([site.shell(0), site.shell(1)]);
  const pem = `${site.path}/stolen.pem`;
  Deno.copyFileSync(`${site.keyDirectory}/client-0.pem`, pem);
  const traffic = setInterval(() => stolen.write("00a4000c023f00\n"), 20);
  try {
    await stolen.waitFor(/R-APDU/, "stdout");
    await site.keys("revoke", site.keyDirectory, "client", 0);
    await stolen.waitFor(/Card removed/);
  } finally {
    clearInterval(traffic);
  }
  assert.match(stolen.stderr, /revoked/);
  assert.equal(await other.ask(OPEN_CHANNEL), "019000");
  assert.equal(other.insertions(), 1);
  await stolen[Symbol.asyncDispose]();

  // A damaged list changes nothing.
  const revoked = `${site.keyDirectory}/revoked`, list = Deno.readTextFileSync(revoked);
  Deno.writeTextFileSync(revoked, list.slice(0, 10));
  await site.server.waitFor(/line 1 is not .*the last good list/);
  await site.bankd[Symbol.asyncDispose]();
  await site.startBankd();
  for (const port of [site.bankdPort, site.server.port]) {
    assert.equal(await greetThroughOpenssl(port, clientHello(0), ...showing(pem)), "closed");
  }
  await site.bankd.waitFor(/Refusing .*revoked/);

  Deno.writeTextFileSync(revoked, list);
  await site.keys("issue", site.keyDirectory, "client", 0);
  assert.equal(await (await site.shell(0)).ask(OPEN_CHANNEL), "019000");
});

Deno.test("a list of revoked certificates that cannot be used is a problem until it is mended", async () => {
  await using site = await startSite({ tls: true });
  const revoked = `${site.keyDirectory}/revoked`, away = `${site.path}/away`;
  const problems = () =>
    run("osmo-remsim", ["problems", "server", "--rest-port", site.server.restPort]);
  const faults = [
    [
      /line 1 is not/,
      () => Deno.writeTextFileSync(revoked, "5f3a"),
      () => Deno.truncateSync(revoked),
    ],
    [/No such file/, () => Deno.renameSync(revoked, away), () => Deno.renameSync(away, revoked)],
    // The file itself comes back unchanged.
    [
      /No such file/,
      () => Deno.renameSync(site.keyDirectory, away),
      () => Deno.renameSync(away, site.keyDirectory),
    ],
  ];
  for (const [index, [cause, damage, mend]] of faults.entries()) {
    damage();
    await site.server.waitFor(/Problem revokedFile at server: /, "stderr", index + 1);
    const { code, stdout } = await problems();
    assert.equal(code, 3);
    assert.match(stdout, /^server +revokedFile .*New revocations have no effect/m);
    assert.match(stdout, cause);
    mend();
    await site.server.waitFor(/Problem revokedFile at server has gone/, "stderr", index + 1);
    assert.equal((await problems()).code, 0);
  }
});

Deno.test("a revocation that comes while the server has no descriptors left is not lost", async () => {
  await using site = await startSite({ tls: true });
  const limit = async (count) => {
    const { code } = await run("/usr/bin/prlimit", ["-p", site.server.pid, `--nofile=${count}:`]);
    assert.equal(code, 0);
  };
  await limit(3);
  await site.keys("revoke", site.keyDirectory, "client", 0);
  await site.server.waitFor(/Too many open files.*the last good list/);
  await limit(1024);
  await site.server.waitFor(/Revoked certificates in .*: 1/);
  assert.equal(site.server.stderr.match(/the last good list/g).length, 1);
});

Deno.test("200 stalled handshakes keep no good client out, and are closed in time", async () => {
  await using site = await startSite({ tls: true });
  using stack = new DisposableStack();
  const stalled = [];
  for (const port of [site.server.port, site.bankdPort]) {
    for (let i = 0; i < 200; i++) {
      const caller = stack.use(await Caller.dial(port));
      if (i % 2 === 0) caller.write(Uint8Array.of(0x16, 3, 1, 1, 0, 1));
      stalled.push(caller);
    }
  }
  assert.equal(await (await site.shell(0)).ask(OPEN_CHANNEL), "019000");
  await until("the stalled to be closed", () => stalled.every(({ closed }) => closed));
  const lines = site.server.stderr.match(/did not finish the TLS handshake/g).length;
  assert.ok(lines <= 20, `${lines} lines`);
});

Deno.test("--plain-from lets in plain peers from its networks only, beside TLS ones", async () => {
  const from = (network) => ["--plain-from", "10.0.0.0/8", "--plain-from", network];
  await using site = await startSite({
    tls: true,
    serverFlags: from("127.0.0.0/8"),
    bankdFlags: from("127.0.0.1"),
  });
  await using plain = startShell(site.toServer);
  assert.equal(await plain.ask(OPEN_CHANNEL), "019000");
  assert.equal(await (await site.shell(1)).ask(OPEN_CHANNEL), "019000");
  await using elsewhere = await startSite({ tls: true, serverFlags: from("127.0.0.2/31") });
  await using refused = startShell(elsewhere.toServer);
  await refused.waitFor(/it speaks TLS/);
});

Deno.test("SIGHUP takes a new identity for new links, and keeps the old if that is bad", async () => {
  await using site = await startSite({ tls: true });
  const shell = await site.shell(0);
  const pem = `${site.keyDirectory}/client-0.pem`;
  Deno.writeTextFileSync(pem, "");
  shell.kill("SIGHUP");
  await shell.waitFor(/no private key.*the identity that was read before stays/);
  site.cable.cut();
  await shell.waitFor(/Card inserted/, "stderr", 2);

  await site.keys("revoke", site.keyDirectory, "client", 0);
  await site.keys("issue", site.keyDirectory, "client", 0);
  await shell.waitFor(/Card removed/, "stderr", 2);
  for (const program of [shell, site.server, site.bankd]) program.kill("SIGHUP");
  await shell.waitFor(/Card inserted/, "stderr", 3);
  for (const program of [site.server, site.bankd]) await program.waitFor(/again, for new links/);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
});

Deno.test("stunnel puts a plain client, server or bank on our TLS links", async () => {
  await using site = await startSite({ tls: true });
  const pem = (name) => `${site.keyDirectory}/${name}.pem`;
  const tunnel = (port, ...rest) => startStunnel(site.path, `127.0.0.1:${port}`, ...rest);
  const dialling = (
    name,
  ) => [pem("client-0"), "client = yes", `checkHost = ${name}.remsim.internal`];
  await using toServer = await tunnel(site.server.port, ...dialling("server"));
  await using toBankd = await tunnel(site.bankdPort, ...dialling("bank-1"));
  site.cable.target = { hostname: "127.0.0.1", port: toBankd.port };
  await using plain = startShell(["-p", toServer.port]);
  assert.equal(await plain.ask(OPEN_CHANNEL), "019000");

  using peers = scriptedPeers();
  await using server = await tunnel(peers.server.port, pem("server"));
  await using bank = await tunnel(peers.bank.port, pem("bank-1"));
  peers.server.bank = { host: "127.0.0.1", port: bank.port };
  await using secure = startShell(["-p", server.port, ...site.identity("client-0")]);
  assert.equal(await secure.ask(OPEN_CHANNEL), "9000");
});

Deno.test("a server or bankd that others can reach in the clear says so once", async () => {
  const flags = {
    server: ["--rest-port", 0],
    bankd: ["-i", "127.0.0.1", "-p", freePort(), "--soft-sim"],
  };
  for (const [name, own] of Object.entries(flags)) {
    for (const [host, warnings] of [["0.0.0.0", 1], ["127.0.0.1", 0]]) {
      await using program = new Program(`osmo-remsim-${name}`, [...own, "-I", host, "-P", 0]);
      await program.waitFor(/[Ll]istening for/);
      program.kill();
      await program.exit();
      assert.equal(program.stderr.match(/is not encrypted/g)?.length ?? 0, warnings);
    }
  }
});
