import assert from "node:assert/strict";
import manifest from "../../package.json" with { type: "json" };
import { COMMANDS } from "../../src/cli/commands.ts";
import { freePort, Program, run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { CHECKOUT, sh } from "./support.ts";

/** The package's files in a node_modules as npm lays it out, under a path that is awkward in URLs. */
async function installed(dependencies: string) {
  const dir = tempDir();
  const modules = `${dir.path}/a #1 "100%"?/node_modules`;
  await sh(
    `mkdir -p "$TO/osmo-remsim"
     cp -r --parents package.json packaging/npm_launcher.sh ${
      manifest.files.join(" ")
    } "$TO/osmo-remsim"
     for name in ${dependencies}; do ln -s "$PWD/node_modules/$name" "$TO"; done`,
    CHECKOUT,
    { TO: modules },
  );
  const launcher = `${modules}/osmo-remsim/${manifest.bin["osmo-remsim"]}`;
  return { ...dir, launcher, options: { cwd: dir.path, env: { DENO_DIR: `${dir.path}/cache` } } };
}

Deno.test("the npm package has every command, and runs Deno with the build's flags", async () => {
  using npm = await installed("@deno @logtape csv-parse smol-toml");
  for (const name in COMMANDS) {
    const { stdout, stderr } = await run(npm.launcher, [name, "--help"], npm.options);
    assert.match(stdout, /^Usage: /, stderr);
  }

  await using client = new Program(npm.launcher, ["client-shell", "-p", freePort()], npm.options);
  await until("the client to log", () => client.stderr);
  const flags = await sh('eval "$(grep ^flags= packaging/build.sh)"; printf %s "$flags"', CHECKOUT);
  assert.match(flags, /--allow/);
  const commandLine = Deno.readTextFileSync(`/proc/${client.pid}/cmdline`).replaceAll("\0", " ");
  assert.ok(commandLine.includes(` ${flags} `), commandLine);
  client.kill("SIGTERM");
  assert.equal(await client.exit(), 0);
});

Deno.test("the npm package says so when Deno was left out", async () => {
  using npm = await installed("@logtape csv-parse smol-toml");
  const { code, stderr } = await run(npm.launcher, ["demo"], npm.options);
  assert.equal(code, 1);
  assert.match(stderr, /cannot find node_modules\/@deno.*--include=optional/);
});
