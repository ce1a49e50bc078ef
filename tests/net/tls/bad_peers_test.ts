// Peers whose certificate or bytes are wrong in ways that only show on a real TLS link.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:tls";
import { Caller } from "../../support/harness.ts";
import { run, tempDir } from "../../support/program.ts";
import { makeKeys, OPEN_CHANNEL, startShell, startSite } from "../../support/site.ts";
import { readIdentity } from "../../../src/net/tls/identity.ts";
import { TlsTransport } from "../../../src/net/tls/tls_transport.ts";
import { getLog } from "../../../src/log/log.ts";
import { sleep, until } from "../../support/wait.ts";
import * as ossl from "./openssl.ts";

const read = Deno.readTextFileSync;

function dial(port, pem) {
  const options = { key: read(pem), cert: read(pem), rejectUnauthorized: false };
  return connect({ ...options, host: "127.0.0.1", port }).on("error", () => {});
}

/** A copy of an identity whose private key is wrong. Its public half still fits the certificate. */
function withWrongKey(pem) {
  const text = read(pem).replace(/(?<=BEGIN PRIVATE KEY-----)[^-]+/, (base64) => {
    const der = Buffer.from(base64, "base64");
    der[der.indexOf(Buffer.from("0201010420", "hex")) + 20] ^= 1;
    return `\n${der.toString("base64").match(/.{1,64}/g).join("\n")}\n`;
  });
  Deno.writeTextFileSync(`${pem}.copy`, text);
  return `${pem}.copy`;
}

Deno.test("between our own programs, both logs name why a certificate is refused", async () => {
  await using site = await startSite({ tls: true });
  const { path, keyDirectory, server } = site;
  await makeKeys(`${path}/theirs`, "client 0");
  const foreign = `${path}/theirs/client-0.pem`, trusting = `${path}/trusting.pem`;
  Deno.writeTextFileSync(trusting, read(foreign) + read(`${keyDirectory}/authority.crt`));
  const authority = `${keyDirectory}/authority`;
  const expired = await ossl.opensslIdentity(`${path}/old`, authority, ossl.named("client-0"), -1);
  for (
    const [pem, atClient, atServer] of [
      [foreign, /its certificate is from another authority/, /Refusing .*another authority/],
      [trusting, /our certificate may be from another authority/, /Refusing .*another authority/],
      [expired, /our certificate may be .* out of date/, /Refusing .*has expired/],
    ]
  ) {
    await using shell = startShell([...site.toServer, "--identity", pem]);
    await Promise.all([shell.waitFor(atClient), server.waitFor(atServer)]);
  }

  using leaving = await Caller.dial(server.port);
  await leaving.write(Uint8Array.of(0x16, 3, 1, 1, 0, 1));
  leaving[Symbol.dispose]();
  await server.waitFor(/Refusing .*closed the connection during the TLS handshake\n/);
  assert.doesNotMatch(server.stderr, /in time|--identity/);
});

Deno.test("a certificate without its private key is refused, in both directions", async () => {
  await using site = await startSite({ tls: true });
  const copy = (name) => ossl.showing(withWrongKey(`${site.keyDirectory}/${name}.pem`));
  const hello = ossl.clientHello(0);
  assert.equal(
    await ossl.greetThroughOpenssl(site.bankdPort, hello, ...copy("client-0")),
    "closed",
  );
  await site.bankd.waitFor(/Refusing /);

  await using impostor = await ossl.opensslServer(...copy("server"));
  await using shell = startShell(["-p", impostor.port, ...site.identity("client-0")]);
  await shell.waitFor(/Cannot connect .*(certificate|TLS failed)/);
  assert.doesNotMatch(impostor.stdout, /remsim-client/);
});

Deno.test("text within another subjectAltName is no name", async () => {
  using directory = tempDir();
  const { path } = directory;
  await ossl.opensslAuthority(`${path}/company`);
  const names = "subjectAltName=@names\n[names]\nemail.1=a, DNS:client-0.remsim.internal";
  const pem = await ossl.opensslIdentity(`${path}/mail`, `${path}/company`, names);
  const { code, stderr } = await run("osmo-remsim-client-shell", ["--identity", pem]);
  assert.equal(code, 1);
  assert.match(stderr, /it is for no name under remsim.internal/);
});

Deno.test("a peer that sends faster than we read is held back, and loses nothing", async () => {
  using directory = tempDir();
  await makeKeys(directory.path, "server", "client 0");
  const transport = new TlsTransport(readIdentity(`${directory.path}/server.pem`, "server"));
  const accepted = Promise.withResolvers();
  const listening = transport.listen({ host: "127.0.0.1", port: 0 }, {
    log: getLog("DRSPRO"),
    onConnection: accepted.resolve,
  });
  const peer = dial(listening.address.port, `${directory.path}/client-0.pem`);
  const connection = await accepted.promise;
  const buffer = new Uint8Array(65536), chunks = 1024;
  let sent = 0;
  (async () => {
    for (; sent < chunks; sent++) {
      await new Promise((done) => peer.write(Buffer.alloc(65536), done));
    }
  })();
  try {
    let received = await connection.read(buffer);
    for (let before = -1; before !== sent; await sleep(500)) before = sent;
    // The kernel's buffers take a few MB.
    assert.ok(sent < chunks / 2, `${sent} of ${chunks} chunks were taken`);
    while (received < chunks * 65536) received += await connection.read(buffer) || NaN;
    assert.equal(received, chunks * 65536);
  } finally {
    for (const open of [connection, listening]) open.close();
    peer.destroy();
  }
});

Deno.test("garbage, a cut record or a reset ends only its own link, with few log lines", async () => {
  await using site = await startSite({ tls: true });
  const { cable, server } = site;
  const garbage = dial(server.port, `${site.keyDirectory}/client-0.pem`);
  await once(garbage, "secureConnect");
  garbage.write(Buffer.concat([Buffer.alloc(30_000), ossl.clientHello(0)]));
  await server.waitFor(/C0:0 connected/);
  assert.equal(server.stderr.match(/not RSPRO/g).length, 1);
  garbage.destroy();
  await server.waitFor(/C0:0 left/);

  const shell = await site.shell(0, "--ride-out", 30);
  const damages = [
    (bytes) => bytes.map((byte, i) => i === 10 ? byte ^ 1 : byte),
    (bytes) => bytes.map(() => 0x55),
    (bytes) => (setTimeout(() => cable.cut(), 20), bytes.subarray(0, 20)),
  ];
  for (const [i, damage] of damages.entries()) {
    cable.alter = (bytes) => {
      // A shorter record is a PING.
      if (bytes.length < 50) return bytes;
      cable.alter = (bytes) => bytes;
      return damage(bytes);
    };
    assert.equal(await shell.ask(OPEN_CHANNEL), `0${i + 1}9000`);
    await until("the resumption", () => shell.stderr.match(/Resumed/g)?.length > i);
  }
  assert.equal(shell.insertions(), 1);
});
