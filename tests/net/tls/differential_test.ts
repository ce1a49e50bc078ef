// Whatever OpenSSL's own programs refuse, ours refuse: as listeners, as diallers and for REST. Each
// run has every single change, each odd encoding with a wrong key, and seeded mixes.

import assert from "node:assert/strict";
import fc from "fast-check";
import { startServer } from "../../support/harness.ts";
import { Program, tempDir } from "../../support/program.ts";
import { FUZZ_SECONDS, SEED } from "../../support/property.ts";
import { startShell } from "../../support/site.ts";
import { HARMLESS, identityPem, makeChain, ROOTS_PEM, SUSPECT } from "./chains.ts";
import { clientHello, opensslServer, showing } from "./openssl.ts";
import { RawPeer } from "./raw_peer.ts";

const CHANGES = Object.keys({ ...HARMLESS, ...SUSPECT });
const mixes = fc.uniqueArray(fc.constantFrom(...CHANGES), { minLength: 2, maxLength: 3 });
const CASES = [
  ...CHANGES.map((change) => [change]),
  ...CHANGES.filter((change) => /append|a.* length|^version/.test(change) && !/path/.test(change))
    .map((change) => [change, "wrong key"]),
  ...fc.sample(mixes, { seed: SEED, numRuns: 10 + 2 * FUZZ_SECONDS }),
];
/** Level 2 is Debian's default. RawPeer knows only one group, and a host may prefer another. */
const CHECKING = "-verify_return_error -auth_level 2 -no-CApath -no-CAstore -groups X25519".split(
  " ",
);

function files() {
  const directory = tempDir();
  const write = (name, text) => {
    Deno.writeTextFileSync(`${directory.path}/${name}`, text, { mode: 0o600 });
    return `${directory.path}/${name}`;
  };
  return { ...directory, write, roots: write("roots.pem", ROOTS_PEM) };
}

/** Whether `talk` got as far as application data. Only a hang-up counts as a refusal. */
const getsData = (talk: Promise<unknown>) =>
  talk.then(() => true, (error) => {
    if (/^(Connection(Aborted|Reset)|BrokenPipe)$/.test(error.name)) return false;
    throw error;
  });

async function listenerAdmits(port: number, shown, request: Uint8Array) {
  using conn = await Deno.connect({ hostname: "127.0.0.1", port });
  const peer = new RawPeer(conn, shown);
  const answer = peer.shakeAsClient().then(() => peer.send(request)).then(() => peer.receive());
  return { answer: await getsData(answer) ? await answer : undefined, peer };
}

async function diallerTalks(shown, start: (port: number) => Program) {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using _program = start(listener.addr.port);
  using conn = await listener.accept();
  const peer = new RawPeer(conn, shown);
  return await getsData(peer.shakeAsServer().then(() => peer.receive()));
}

function compare(changes: string[], who: string, ours: boolean, openssl: boolean) {
  const label = `${who}, with ${changes.join(" and ")} (seed ${SEED})`;
  if (changes.length === 1 && changes[0] in HARMLESS) {
    assert.deepEqual({ ours, openssl }, { ours: true, openssl: true }, label);
  }
  if (changes.includes("wrong key")) assert.equal(openssl, false, label);
  assert.ok(openssl || !ours, `OpenSSL refuses what passes ${label}`);
}

Deno.test("the server and the bankd admit no client that OpenSSL refuses, and give no ticket", async () => {
  using directory = files();
  const own = (name) => directory.write(`${name}.pem`, identityPem(name, ["P-521 root"]));
  await using server = await startServer("--identity", own("server"));
  await using bankd = new Program("osmo-remsim-bankd", [
    ...["-i", "127.0.0.1", "-p", server.port, "-I", "127.0.0.1", "-P", 0, "--soft-sim"],
    ...["--identity", own("bank-1")],
  ]);
  const [, bankdPort] = await bankd.waitFor(/listening for clients on \S+:(\d+)/);
  await bankd.waitFor(/Connected to the server/);
  await using oracle = await opensslServer(
    ...[...showing(own("oracle")), "-rev", "-Verify", 5, "-CAfile", directory.roots, ...CHECKING],
    ...["-verify_hostname", "client-0.remsim.internal"],
  );
  for (const changes of CASES) {
    const shown = makeChain("client-0", changes);
    const { answer: echo } = await listenerAdmits(oracle.port, shown, Buffer.from("hello\n"));
    for (const [who, port] of [["the server", server.port], ["the bankd", Number(bankdPort)]]) {
      const { answer, peer } = await listenerAdmits(port, shown, clientHello(0));
      // A welcome names the program, and a refusal of the name does not.
      compare(changes, who, /remsim-(server|bankd)/.test(String(answer)), echo !== undefined);
      assert.equal(peer.gotTicket, false);
    }
  }
});

Deno.test("a client greets, and REST's token reaches, no server that OpenSSL refuses", async () => {
  using directory = files();
  const identity = directory.write("client.pem", identityPem("client-0"));
  const token = directory.write("token", "secret\n");
  const diallers = {
    oracle(port) {
      const program = new Program("/usr/bin/openssl", [
        ...["s_client", "-quiet", "-connect", `127.0.0.1:${port}`, "-CAfile", directory.roots],
        ...[...CHECKING, "-verify_hostname", "server.remsim.internal"],
      ]);
      program.write("hello\n");
      return program;
    },
    shell: (port) => startShell(["-i", "127.0.0.1", "-p", port, "--identity", identity]),
    rest: (port) =>
      new Program("osmo-remsim", [
        ...["cards", "-p", port, "--rest-ca", directory.roots, "--token-file", token],
      ]),
  };
  for (const changes of CASES) {
    const shown = makeChain("server", changes);
    const [openssl, shell, rest] = await Promise.all(
      Object.values(diallers).map((start) => diallerTalks(shown, start)),
    );
    compare(changes, "a client", shell, openssl);
    compare(changes, "REST", rest, openssl);
  }
});
