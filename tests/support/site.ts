// The built server and bankd with software cards, a network that can fail, and shell clients.

import assert from "node:assert/strict";
import { asServer } from "./harness.ts";
import { Cable } from "./cable.ts";
import { freePort, Program, run, tempDir } from "./program.ts";

/** Each opens the next logical channel and answers with its number, so a repeat shows. */
export const OPEN_CHANNEL = "0070000001";

/** Makes an authority in `directory`, with an identity for each name, such as "client 1". */
export async function makeKeys(directory: string, ...names: string[]) {
  const keys = async (...args) => {
    const { code, stderr } = await run("osmo-remsim", ["keys", ...args]);
    assert.equal(code, 0, stderr);
  };
  await keys("init", directory);
  await Promise.all(names.map((name) => keys("issue", directory, ...name.split(" "))));
  return keys;
}

/** A shell client that can be asked. */
export function startShell(flags, options = {}) {
  const shell = new Program("osmo-remsim-client-shell", flags, options);
  let asked = 0;
  return Object.assign(shell, {
    /** Resolves to the answer in hex. */
    async ask(command: string) {
      shell.write(`${command}\n`);
      const [, answer] = await shell.waitFor(/R-APDU: (.*)/, "stdout", ++asked);
      return answer.replaceAll(" ", "");
    },
    insertions: () => shell.stderr.match(/Card inserted/g)?.length ?? 0,
  });
}

/**
 * Client N:0 is mapped to slot 1:N, for N of 0 and 1. Clients reach the bankd through `cable`, unless
 * they go `direct`.
 */
export async function startSite(
  { tls = false, direct = false, serverFlags = [], bankdFlags = [] } = {},
) {
  await using stack = new AsyncDisposableStack();
  const { path } = stack.use(tempDir());
  const keyDirectory = `${path}/keys`;
  const names = ["server", "bank 1", "client 0", "client 1"];
  const keys = tls ? await makeKeys(keyDirectory, ...names) : undefined;
  const identity = (name) => tls ? ["--identity", `${keyDirectory}/${name}.pem`] : [];
  const bankdPort = freePort();
  const cable = stack.use(new Cable({ hostname: "127.0.0.1", port: bankdPort }));
  const server = await asServer(stack.use(
    new Program("osmo-remsim-server", [
      ...["-I", "127.0.0.1", "-P", 0, "--rest-port", 0],
      ...["--bankd-port", direct ? bankdPort : cable.port],
      ...identity("server"),
      ...tls ? ["--revoked", `${keyDirectory}/revoked`] : [],
      ...serverFlags,
    ]),
  ));
  for (const n of [0, 1]) {
    const map = { bank: { bankId: 1, slotNr: n }, client: { clientId: n, slotNr: 0 } };
    assert.equal((await server.rest("POST", "/slotmaps", map)).status, 201);
  }
  const toServer = ["-i", "127.0.0.1", "-p", server.port];
  const site = {
    path,
    keyDirectory,
    keys,
    identity,
    cable,
    server,
    toServer,
    bankdPort,
    bankd: undefined as Program,
    owned: stack,
    async startBankd(host = "127.0.0.1") {
      const own = ["-I", host, "-P", bankdPort, "--soft-sim", ...identity("bank-1")];
      const flags = [...toServer, ...own, ...bankdFlags];
      site.bankd = site.owned.use(new Program("osmo-remsim-bankd", flags));
      await site.bankd.waitFor(/Mapped to C[01]:0/, "stderr", 2);
    },
    /** Starts client `id`, and waits for its card. */
    async shell(id, ...flags) {
      const all = [...toServer, "-c", id, ...identity(`client-${id}`), ...flags];
      const shell = site.owned.use(startShell(all));
      await shell.waitFor(/Card inserted/);
      return shell;
    },
    [Symbol.asyncDispose]: () => site.owned.disposeAsync(),
  };
  await site.startBankd();
  site.owned = stack.move();
  return site;
}
