// A small test lab of built programs: a server with a state file, a bankd with software cards, and
// shell clients that stand in for modems.
import assert from "node:assert/strict";
import { iccidOf } from "../../src/soft_card/soft_card.ts";
import { asServer } from "../support/harness.ts";
import { freePort, Program, run, tempDir } from "../support/program.ts";
import { startShell } from "../support/site.ts";
import { until } from "../support/wait.ts";

export const CARDS = [0, 1, 2, 3].map(iccidOf);
export const READ = "00b0820001";

/** Resolves once the server knows the cards. */
export async function startLab(
  { serverFlags = [], bankdFlags = [], cardCount = CARDS.length } = {},
) {
  await using stack = new AsyncDisposableStack();
  const { path } = stack.use(tempDir());
  const [port, restPort, bankdPort] = [freePort(), freePort(), freePort()];
  const toServer = ["-i", "127.0.0.1", "-p", port];
  const lab = {
    path,
    restPort,
    server: undefined,
    owned: stack,
    async startServer() {
      const flags = [
        ...["-I", "127.0.0.1", "-P", port, "--rest-port", restPort, "--bankd-port", bankdPort],
        ...["--state-file", `${path}/maps.json`, ...serverFlags],
      ];
      lab.server = await asServer(lab.owned.use(new Program("osmo-remsim-server", flags)));
    },
    async killServer() {
      lab.server.kill("SIGKILL");
      await lab.server.exit();
    },
    /** Runs a command against the server. */
    call: (name, ...words) => run("osmo-remsim", [name, "-p", restPort, ...words]),
    /** The same, for one that must succeed. Resolves to its stdout. */
    async must(...words) {
      const { code, stdout, stderr } = await lab.call(...words);
      assert.equal(code, 0, stderr);
      return stdout;
    },
    /** Starts a command and leaves it running. */
    start: (name, ...words) =>
      lab.owned.use(new Program("osmo-remsim", [name, "-p", restPort, ...words])),
    shell: (clientId) => lab.owned.use(startShell([...toServer, "-c", clientId])),
    get: async (name) => (await lab.server.rest("GET", `/${name}`)).json[name],
    [Symbol.asyncDispose]: () => lab.owned.disposeAsync(),
  };
  await lab.startServer();
  const own = ["-I", "127.0.0.1", "-P", bankdPort, "--soft-sim", "-n", cardCount];
  const bankd = stack.use(new Program("osmo-remsim-bankd", [...toServer, ...own, ...bankdFlags]));
  if (!serverFlags.includes("--token-file")) {
    await until("the cards", async () => (await lab.get("cards")).at(-1)?.iccid);
  }
  lab.owned = stack.move();
  return Object.assign(lab, { bankd });
}
