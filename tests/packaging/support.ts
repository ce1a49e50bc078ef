import assert from "node:assert/strict";
import { tempDir } from "../support/program.ts";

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
