import assert from "node:assert/strict";
import { startServer } from "../../support/harness.ts";
import { run, tempDir } from "../../support/program.ts";
import { makeKeys, startShell } from "../../support/site.ts";
import { named, opensslIdentity } from "./openssl.ts";

Deno.test("a refused certificate shows with its name, and an ending one until it is renewed", async () => {
  using directory = tempDir();
  const { path } = directory;
  const keys = await makeKeys(path);
  await makeKeys(`${path}/theirs`, "client 7");
  const pem = await opensslIdentity(`${path}/server`, `${path}/authority`, named("server"), 29);
  await using server = await startServer("--identity", pem);
  await server.waitFor(/Problem certExpiring at server: Its certificate is valid only until/);
  await keys("renew", path, "server");
  server.kill("SIGHUP");
  await server.waitFor(/Problem certExpiring at server has gone/);

  const foreign = `${path}/theirs/client-7.pem`;
  await using _shell = startShell(["-p", server.port, "-c", 7, "--identity", foreign]);
  await server.waitFor(/Problem certRefused .* client-7 at 127.0.0.1: .* another authority/);
});

Deno.test("without OpenSSL a program with an identity names the library, and does not start", async () => {
  using directory = tempDir();
  const { path } = directory;
  await makeKeys(path, "client 0");
  for (const version of ["3", "1.1"]) Deno.writeTextFileSync(`${path}/libssl.so.${version}`, "");
  const flags = ["-p", 1, "--identity", `${path}/client-0.pem`];
  const env = { LD_LIBRARY_PATH: path };
  const { code, stderr } = await run("osmo-remsim-client-shell", flags, { env });
  assert.match(stderr, /Cannot load libssl.so.3, which TLS needs; install OpenSSL/);
  assert.equal(code, 1);
});
