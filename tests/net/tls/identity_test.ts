import assert from "node:assert/strict";
import fc from "fast-check";
import { makeAuthority, makeIdentity } from "../../../src/keys/authority.ts";
import { parseIdentity } from "../../../src/net/tls/identity.ts";
import { parseKeyPair } from "../../../src/net/tls/pem.ts";
import { startServer } from "../../support/harness.ts";
import { run, tempDir } from "../../support/program.ts";
import { check } from "../../support/property.ts";
import { OPEN_CHANNEL, startShell, startSite } from "../../support/site.ts";
import { named, opensslAuthority, opensslIdentity } from "./openssl.ts";

const made = await makeAuthority();
const { pem: PEM } = await makeIdentity(parseKeyPair(made.key + made.certificate), "client-0");
const BLOCKS = PEM.match(/-----BEGIN[^]*?END.*\n/g);

Deno.test("a file that is not the right identity stops the start, with its cause", async () => {
  using directory = tempDir();
  const [key, certificate, authority] = BLOCKS;
  const server = ["server", "-I", "127.0.0.1", "-P", 0, "--rest-port", 0];
  const client = ["client-shell", "-p", 1];
  await Promise.all([
    [undefined, /No such file/, client],
    ["", /no private key/, client],
    [certificate + authority, /no private key/, client],
    [key + authority, /no certificate for its key/, client],
    [key + certificate, /lacks the certificate of the authority/, client],
    [PEM.slice(0, -40), /damaged or cut short/, client],
    [made.key + made.certificate, /is an authority's/, client],
    [PEM, /it is for client-0, and this is client-5/, [...client, "-c", 5]],
    [PEM, /it is for client-0, and this is server/, server],
    [PEM, /and this is bank-1/, ["bankd", "-i", "127.0.0.1", "-p", 1, "-P", 0, "--soft-sim"]],
  ].map(async ([text, cause, args], index) => {
    const path = `${directory.path}/${index}.pem`;
    if (text !== undefined) Deno.writeTextFileSync(path, text, { mode: 0o600 });
    const { code, stderr } = await run("osmo-remsim", [...args, "--identity", path]);
    assert.match(stderr, cause);
    assert.ok(stderr.includes(path) && !stderr.includes(key.split("\n")[1]), stderr);
    assert.equal(code, 1);
  }));
});

Deno.test("an identity saved on Windows and readable by all works, with a warning", async () => {
  await using site = await startSite({ tls: true });
  const path = `${site.keyDirectory}/client-0.pem`;
  Deno.writeTextFileSync(path, "\ufeff" + Deno.readTextFileSync(path).replaceAll("\n", "\r\n"));
  Deno.chmodSync(path, 0o644);
  const shell = await site.shell(0, "-e", "env; :");
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  assert.match(shell.stderr, /client-0.pem is readable by other users; run chmod 600/);
  await shell.waitFor(/REMSIM_CAUSE=request-modem-reset/);
  assert.doesNotMatch(shell.stderr, /PRIVATE KEY/);
});

Deno.test("identities from a company's own authority work, through an intermediate", async () => {
  using directory = tempDir();
  const at = (name) => `${directory.path}/${name}`;
  await opensslAuthority(at("root"));
  await opensslIdentity(at("issuing"), at("root"), "basicConstraints=critical,CA:TRUE");
  const names = "subjectAltName=IP:10.0.0.1,DNS:host.example,DNS:SERVER.Remsim.internal";
  const server = await opensslIdentity(at("server"), at("root"), names);
  const client = await opensslIdentity(at("client"), at("issuing"), named("client-0"));
  Deno.writeTextFileSync(client, Deno.readTextFileSync(at("root.crt")), { append: true });
  await using program = await startServer("--identity", server);
  await using shell = startShell(["-p", program.port, "--identity", client]);
  await shell.waitFor(/Connected to the server.*encrypted/);
});

/** Runs `run --check` on a rack with this identity of client 0. */
async function checkRack(pem) {
  Deno.writeTextFileSync(`${pem}.toml`, `identity = "${pem}"\n[[slot]]\nusb-path = "1-1"\n`);
  return await run("osmo-remsim", ["run", "--check", `${pem}.toml`]);
}

Deno.test("an identity from an authority's next key works, with its certificate in the chain", async () => {
  using directory = tempDir();
  const at = (name) => `${directory.path}/${name}`;
  // opensslIdentity gives every certificate this subject, so the second is self-issued.
  await opensslAuthority(at("root"), "/CN=host");
  const keyIds = "subjectKeyIdentifier=hash\nauthorityKeyIdentifier=keyid";
  await opensslIdentity(at("next"), at("root"), `basicConstraints=critical,CA:TRUE\n${keyIds}`);
  const server = await opensslIdentity(at("server"), at("root"), `${named("server")}\n${keyIds}`);
  const client = await opensslIdentity(at("client"), at("next"), `${named("client-0")}\n${keyIds}`);
  Deno.writeTextFileSync(client, Deno.readTextFileSync(at("root.crt")), { append: true });
  await using program = await startServer("--identity", server);
  await using shell = startShell(["-p", program.port, "--identity", client]);
  await shell.waitFor(/Connected to the server.*encrypted/);
});

Deno.test("--check prefers an authority's renewed certificate to its expired one", async () => {
  using directory = tempDir();
  const at = (name) => `${directory.path}/${name}`;
  await opensslAuthority(at("root"));
  const again = ["x509", "-in", at("root.crt"), "-signkey", at("root.key"), "-days", -1];
  const { stdout: expired } = await run("/usr/bin/openssl", again);
  assert.match(expired, /BEGIN CERTIFICATE/);
  const pem = await opensslIdentity(at("client"), at("root"), named("client-0"));
  Deno.writeTextFileSync(pem, expired + Deno.readTextFileSync(pem));
  assert.match((await checkRack(pem)).stdout, /: ok/);
});

Deno.test("--check fails on an identity that peers refuse, and a client says so", async () => {
  using directory = tempDir();
  const at = (name) => `${directory.path}/${name}`;
  await opensslAuthority(at("ca0"));
  const chain = [];
  for (let n = 1; n <= 5; n++) {
    await opensslIdentity(at(`ca${n}`), at(`ca${n - 1}`), "basicConstraints=critical,CA:TRUE");
    chain.push(Deno.readTextFileSync(at(`ca${n - 1}.crt`)));
  }
  const make = (name, issuer, use) =>
    opensslIdentity(at(use), at(issuer), `${named(name)}\nextendedKeyUsage=${use}`);
  const deep = await opensslIdentity(at("deep"), at("ca5"), named("client-0"));
  Deno.writeTextFileSync(deep, chain.join(""), { append: true });
  const forMail = await make("client-0", "ca0", "emailProtection");
  for (const [pem, cause] of [[forMail, /purpose/], [deep, /chain too long/]]) {
    const { code, stderr } = await checkRack(pem);
    assert.match(stderr, /peers will refuse it/);
    assert.match(stderr, cause);
    assert.equal(code, 2);
  }
  assert.equal((await checkRack(await make("client-0", "ca0", "clientAuth"))).code, 0);

  await using server = await startServer("--identity", await make("server", "ca0", "serverAuth"));
  await using shell = startShell(["-p", server.port, "--identity", forMail]);
  await shell.waitFor(/peers will refuse it[^]*it finds our certificate unfit/);
  assert.doesNotMatch(server.stderr, /peers will refuse it/);
});

Deno.test("an identity's blocks may come in any order, with any text between them", () => {
  const shuffled = fc.shuffledSubarray(BLOCKS, { minLength: 3 });
  check(fc.property(shuffled, fc.string(), fc.boolean(), (blocks, between, crlf) => {
    const text = blocks.join(`${between}\n`).replaceAll("\n", crlf ? "\r\n" : "\n");
    assert.deepEqual(parseIdentity(text).names, ["client-0"]);
  }));
});

Deno.test("a damaged identity keeps its name or is refused, without quoting its key", () => {
  const secret = BLOCKS[0].split("\n")[1].slice(-20);
  const survives = (at, length, text) => {
    let names;
    try {
      names = parseIdentity(PEM.slice(0, at) + text + PEM.slice(at + length)).names;
    } catch ({ message }) {
      return /^(it|its|a) /.test(message) && !message.includes(secret);
    }
    assert.deepEqual(names, ["client-0"]);
  };
  check(fc.property(fc.nat(PEM.length), fc.nat(80), fc.string(), survives));
  // Damage that is still base64 reaches the parts of a certificate that are parsed late.
  for (let at = 0; at < PEM.length; at += 4) {
    assert.notEqual(survives(at, 4, "////"), false, `${at}`);
  }
});
