import assert from "node:assert/strict";
import { VERSION } from "../../src/version.ts";
import { Program, tempDir } from "../support/program.ts";

export const CHECKOUT = new URL("../..", import.meta.url).pathname.replace(/\/$/, "");
export const NAMES = ["client-st2", "client-shell", "server", "bankd"]
  .map((name) => `osmo-remsim-${name}`);

/** Runs a command to its end, however long it takes. */
export async function attempt([program, ...args]: string[], options: Deno.CommandOptions = {}) {
  const { code, stdout, stderr } = await new Deno.Command(program, { args, ...options }).output();
  const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
  return { code, stdout: text(stdout), stderr: text(stderr) };
}

/** Runs shell commands that must all succeed, and returns what they print. */
export async function sh(script: string, cwd: string, env: Record<string, string> = {}) {
  const { code, stdout, stderr } = await attempt(["sh", "-ec", script], { cwd, env });
  assert.equal(code, 0, `${script}\n${stdout}\n${stderr}`);
  return stdout;
}

/** Makes the Debian package, and returns its path. */
export async function makeDeb(
  arch = Deno.build.arch === "x86_64" ? "amd64" : "arm64",
  umask = "022",
) {
  await sh(`umask ${umask}; nice make deb ARCH=${arch}`, CHECKOUT);
  return `${CHECKOUT}/dist/osmo-remsim_${VERSION}_${arch}.deb`;
}

/** Checks that a server from `bin` goes by the name that it was started under. */
export async function assertFoundByName(bin: string) {
  for (const [name, ...command] of [["osmo-remsim", "server"], ["osmo-remsim-server"]]) {
    await using server = new Program(`${bin}/${name}`, [
      ...command,
      "-I",
      "127.0.0.1",
      "-P",
      0,
      "--rest-port",
      0,
    ]);
    await server.waitFor(/Listening/);
    // The kernel keeps 15 characters of a name.
    for (const finder of [`pidof ${name}`, `pgrep -x ${name.slice(0, 15)}`]) {
      assert.match(await sh(finder, bin), new RegExp(`\\b${server.pid}\\b`), finder);
    }
  }
}

/** Checks the demo and the four names in `bin`, away from the checkout and with an empty home. */
export async function assertWorks(bin: string) {
  using home = tempDir();
  const options = { cwd: home.path, clearEnv: true, env: { HOME: home.path, PATH: "/bin" } };
  const demo = await attempt([`${bin}/osmo-remsim`, "demo"], options);
  assert.equal(demo.code, 0, demo.stderr);
  assert.match(demo.stdout, /^R-APDU: .*90 00/m);
  for (const name of NAMES) {
    const help = await attempt([`${bin}/${name}`, "--help"], options);
    assert.match(help.stdout, new RegExp(`^Usage: ${name} \\[OPTION]`), help.stderr);
  }
}
