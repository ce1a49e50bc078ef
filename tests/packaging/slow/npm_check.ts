import assert from "node:assert/strict";
import { freePort, Program, run, tempDir } from "../../support/program.ts";
import { until } from "../../support/wait.ts";
import { assertWorks, sh } from "../support.ts";
import { freshClone } from "./clone.ts";

async function assertBehaves(bin: string) {
  await assertWorks(bin);
  assert.equal((await run(`${bin}/osmo-remsim`, ["--no-such-flag"])).code, 2);
  await using client = new Program(`${bin}/osmo-remsim-client-shell`, ["-p", freePort()]);
  await until("the client to log", () => client.stderr);
  assert.match(Deno.readLinkSync(`/proc/${client.pid}/exe`), /\/deno$/);
  client.kill("SIGTERM");
  assert.equal(await client.exit(), 0);
}

Deno.test("npm installs the package", async (t) => {
  using clone = await freshClone();
  const url = `git+file://${clone.path}`;
  const tarball = `${clone.path}/${(await sh("npm pack --silent", clone.path)).trim()}`;

  for (const [what, source] of [["the tarball", tarball], ["a git URL", url]]) {
    await t.step(`from ${what} into a project, without install scripts`, async () => {
      using dir = tempDir();
      const project = `${dir.path}/my project`;
      Deno.mkdirSync(project);
      await sh(`echo {} >package.json; npm install --ignore-scripts ${source}`, project);
      await assertBehaves(`${project}/node_modules/.bin`);
    });
    await t.step(`from ${what} globally`, async () => {
      using dir = tempDir();
      await sh(`npm install --global --prefix "$PWD" ${source}`, dir.path);
      await assertBehaves(`${dir.path}/bin`);
    });
  }
});
