import assert from "node:assert/strict";
import manifest from "../../package.json" with { type: "json" };
import lock from "../../package-lock.json" with { type: "json" };
import { COMMANDS } from "../../src/cli/commands.ts";
import { freePort, Program, run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { CHECKOUT, sh } from "./support.ts";

/** The directories of what npm installs for a user, a scope counting as one. */
const DEPENDENCIES = [
  ...new Set(
    Object.entries(lock.packages).filter(([path, entry]) => path && !("dev" in entry))
      .map(([path]) => path.split("/", 2).join("/")),
  ),
];

/** The package's files in a node_modules as npm lays it out, under a path that is awkward in URLs. */
async function installed(leftOut = "") {
  const dir = tempDir();
  const modules = `${dir.path}/a #1 "100%"?/node_modules`;
  await sh(
    `mkdir -p "$TO/osmo-remsim"
     cp -r --parents package.json packaging/npm_launcher.sh $FILES "$TO/osmo-remsim"
     for name in $DEPENDENCIES; do [ ! -e "$name" ] || ln -s "$PWD/$name" "$TO"; done`,
    CHECKOUT,
    {
      TO: modules,
      FILES: manifest.files.join(" "),
      DEPENDENCIES: DEPENDENCIES.filter((path) => path !== `node_modules/${leftOut}`).join(" "),
    },
  );
  const launcher = `${modules}/osmo-remsim/${manifest.bin["osmo-remsim"]}`;
  return {
    ...dir,
    launcher,
    options: { cwd: dir.path, env: { OSMO_REMSIM_CACHE: `${dir.path}/cache` } },
  };
}

Deno.test("the npm package has every command, and runs Deno with the build's flags", async () => {
  using npm = await installed();
  for (const name in COMMANDS) {
    const { stdout, stderr } = await run(npm.launcher, [name, "--help"], npm.options);
    assert.match(stdout, /^Usage: /, stderr);
  }

  await using client = new Program(npm.launcher, ["client-shell", "-p", freePort()], npm.options);
  await until("the client to log", () => client.stderr);
  const flags = (await sh("grep -v ^# src/runtime/flags.txt | xargs", CHECKOUT)).trim();
  assert.match(flags, /--allow/);
  const commandLine = Deno.readTextFileSync(`/proc/${client.pid}/cmdline`).replaceAll("\0", " ");
  assert.ok(commandLine.includes(` ${flags} `), commandLine);
  assert.equal(Deno.readTextFileSync(`/proc/${client.pid}/comm`), "osmo-remsim\n");
  client.kill("SIGTERM");
  assert.equal(await client.exit(), 0);
});

Deno.test("the npm package makes keys, and is bundled anew after an upgrade", async () => {
  using npm = await installed();
  const output = async (...args: string[]) => {
    const { stdout, stderr } = await run(npm.launcher, args, npm.options);
    return stdout + stderr;
  };
  await output("keys", "init", "keys");
  assert.match(await output("keys", "issue", "keys", "server"), /^Wrote keys\/server.pem/);
  const upgraded = JSON.stringify({ ...manifest, version: "99.0.0" });
  Deno.writeTextFileSync(npm.launcher.replace(/packaging\/[^/]*$/, "package.json"), upgraded);
  assert.equal(await output("--version"), "osmo-remsim version 99.0.0\n");
});

Deno.test("the npm package says so when Deno or esbuild was left out", async () => {
  for (const scope of ["@deno", "@esbuild"]) {
    using npm = await installed(scope);
    const { code, stderr } = await run(npm.launcher, ["demo"], npm.options);
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`cannot find node_modules/${scope}.*--include=optional`));
  }
});
