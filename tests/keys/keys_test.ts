import assert from "node:assert/strict";
import fc from "fast-check";
import {
  formatSerialList,
  parseSerialList,
  shortSerialWarnings,
} from "../../src/keys/serial_list.ts";
import { startServer } from "../support/harness.ts";
import { run, tempDir } from "../support/program.ts";
import { check } from "../support/property.ts";
import { makeKeys } from "../support/site.ts";

const keys = (...args) => run("osmo-remsim", ["keys", ...args]);

Deno.test("an identity is private, holds from 1970 to 9999, and OpenSSL accepts it", async () => {
  using directory = tempDir();
  const path = `${directory.path}/new/keys`, pem = `${path}/client-23.pem`;
  await makeKeys(path, "client 23");
  for (const file of [pem, `${path}/authority.key`]) {
    assert.equal(Deno.statSync(file).mode & 0o777, 0o600);
  }
  assert.equal(Deno.readTextFileSync(`${path}/revoked`), "");
  const authorityKey = Deno.readTextFileSync(`${path}/authority.key`).split("\n")[2];
  assert.ok(!Deno.readTextFileSync(pem).includes(authorityKey));
  const { stdout } = await run("/usr/bin/openssl", ["x509", "-in", pem, "-text"]);
  assert.match(stdout, /1970 GMT[^]*9999 GMT[^]*P-256[^]*DNS:client-23\.remsim\.internal/);
  const verify = ["verify", "-x509_strict", "-CAfile", `${path}/authority.crt`, pem];
  assert.equal((await run("/usr/bin/openssl", verify)).code, 0);
});

Deno.test("no key in use is overwritten, and a revoked name can be issued again", async () => {
  using directory = tempDir();
  const { path } = directory, pem = `${path}/bank-1.pem`;
  await makeKeys(path, "server", "bank 1");
  const read = () => [pem, `${path}/authority.key`].map(Deno.readTextFileSync);
  const before = read();
  for (
    const [code, cause, ...args] of [
      [1, /holds one already/, "init", path],
      [1, /already has an identity.*keys revoke/, "issue", path, "bank", 1],
      [1, /has issued no identity for client-3/, "revoke", path, "client", 3],
      [1, /there is none; "osmo-remsim keys init/, "issue", `${path}/nowhere`, "server"],
      [2, /ids are 0-1023/, "issue", path, "client", 1024],
      [2, /Expected server, bank ID or client ID/, "issue", path, "../x"],
    ]
  ) {
    const result = await keys(...args);
    assert.match(result.stderr, cause);
    assert.equal(result.code, code);
  }
  assert.deepEqual(read(), before);

  // The file has gone to its host, and the name stays taken.
  Deno.removeSync(pem);
  assert.equal((await keys("issue", path, "bank", 1)).code, 1);
  assert.equal((await keys("revoke", path, "bank", 1)).code, 0);
  assert.equal((await keys("issue", path, "bank", 1)).code, 0);
  const rows = (await keys("list", path)).stdout.match(/^bank-1 +\w+/gm);
  assert.deepEqual(rows.map((row) => row.split(/ +/)[1]), ["revoked", "valid"]);
});

Deno.test("a renewal leaves the old identity good, until it or its name is revoked", async () => {
  using directory = tempDir();
  const { path } = directory, pem = `${path}/client-2.pem`;
  await makeKeys(path, "client 2");
  const list = async () => JSON.parse((await keys("list", "--json", path)).stdout).keys;
  const revoked = async () => (await list()).map(({ revoked }) => revoked);
  const old = Deno.readTextFileSync(pem);
  for (let i = 0; i < 3; i++) assert.equal((await keys("renew", path, "client", 2)).code, 0);
  assert.notEqual(Deno.readTextFileSync(pem), old);
  assert.equal(Deno.statSync(pem).mode & 0o777, 0o600);
  assert.deepEqual(await revoked(), [false, false, false, false]);
  await keys("revoke", path, (await list())[1].serial.toUpperCase());
  assert.deepEqual(await revoked(), [false, true, false, false]);
  await keys("revoke", "--old", path, "client", 2);
  assert.deepEqual(await revoked(), [true, true, true, false]);
  await keys("renew", path, "client-2");
  await keys("revoke", path, "client", 2);
  assert.deepEqual(await revoked(), Array(5).fill(true));
  for (
    const [cause, ...args] of [
      [/client-2 has no identity in use.*keys issue/, "renew", path, "client", 2],
      [/bank-1 has no identity in use/, "renew", path, "bank", 1],
      [/no certificate with serial 5f3a09c1/, "revoke", path, "5f3a09c1"],
    ]
  ) {
    const { code, stderr } = await keys(...args);
    assert.match(stderr, cause);
    assert.equal(code, 1);
  }
});

Deno.test("--old never revokes the identity that is in the name's file", async () => {
  using directory = tempDir();
  const { path } = directory, pem = `${path}/client-2.pem`;
  await makeKeys(path, "client 2");
  const revoked = async () =>
    JSON.parse((await keys("list", "--json", path)).stdout).keys.map(({ revoked }) => revoked);
  const old = Deno.readTextFileSync(pem);

  // A renewal that cannot write its file.
  Deno.removeSync(pem);
  Deno.mkdirSync(pem);
  assert.match((await keys("renew", path, "client", 2)).stderr, /Cannot write .*client-2.pem/);
  assert.match((await keys("revoke", "--old", path, "client", 2)).stdout, /no older identity/);
  assert.deepEqual(await revoked(), [false, true]);

  // A renewal that was undone by putting the old file back.
  Deno.removeSync(pem);
  await keys("renew", path, "client", 2);
  Deno.writeTextFileSync(pem, old);
  const { code, stderr } = await keys("revoke", "--old", path, "client", 2);
  assert.match(stderr, /client-2.pem holds \w{32}, which is not the newest/);
  assert.equal(code, 1);
  assert.deepEqual(await revoked(), [false, true, false]);
});

Deno.test("a revoked serial that has lost a digit gets a warning, a whole one none", async () => {
  using directory = tempDir();
  const { path } = directory;
  await makeKeys(path, "server", "client 1", "client 2");
  for (const id of [1, 2]) await keys("revoke", path, "client", id);
  Deno.writeTextFileSync(`${path}/revoked`, Deno.readTextFileSync(`${path}/revoked`).slice(1));
  const flags = ["--identity", `${path}/server.pem`, "--revoked", `${path}/revoked`];
  await using server = await startServer(...flags);
  for (const { stderr } of [server, await keys("list", path)]) {
    assert.deepEqual(stderr.match(/client-\d(?= is shorter than)/g), ["client-1"]);
  }
});

Deno.test("a missing or damaged list of revoked certificates stops the server's start", async () => {
  using directory = tempDir();
  const { path } = directory;
  await makeKeys(path, "server");
  Deno.writeTextFileSync(`${path}/damaged`, "# stolen\n5f3a09c1 client-2\n5f3a\n");
  for (const [file, cause] of [["missing", /No such file/], ["damaged", /line 3 is not/]]) {
    const { code, stderr } = await run("osmo-remsim-server", [
      ...["-I", "127.0.0.1", "-P", 0, "--rest-port", 0],
      ...["--identity", `${path}/server.pem`, "--revoked", `${path}/${file}`],
    ]);
    assert.match(stderr, cause);
    assert.equal(code, 1);
  }
});

const entries = fc.array(fc.record({
  serial: fc.uint8Array({ minLength: 1, maxLength: 20, min: 1 }).map((bytes) => bytes.toHex()),
  name: fc.oneof(fc.constant("server"), fc.nat(1023).map((id) => `client-${id}`)),
}, { noNullPrototype: true }));

Deno.test("a list of serial numbers reads back, in capitals and with CRLF too", () => {
  check(fc.property(entries, (list) => {
    const text = formatSerialList(list);
    assert.deepEqual(parseSerialList(text), list);
    assert.deepEqual(parseSerialList(text.toUpperCase().replaceAll("\n", " # x\r\n")), list);
  }));
});

Deno.test("a list that is cut short never yields a serial number that it did not have", () => {
  check(fc.property(entries, fc.nat(), (list, cut) => {
    const text = formatSerialList(list);
    let read;
    try {
      read = parseSerialList(text.slice(0, cut % (text.length + 1)));
    } catch ({ message }) {
      return /^line \d+ is not/.test(message);
    }
    return read.every(({ serial }, i) => serial === list[i].serial);
  }));
});

Deno.test("many short serials do not hide the one that has lost a digit", () => {
  const lines = Array.from({ length: 12 }, (_, n) => `${1000 + n} client-${n}`);
  const entries = parseSerialList([...lines, `${"5".repeat(31)} client-99`].join("\n"));
  const warnings = shortSerialWarnings("revoked", entries);
  assert.match(warnings[0], /of client-99 is shorter/);
  assert.match(warnings.at(-1), /so are 3 more/);
});
