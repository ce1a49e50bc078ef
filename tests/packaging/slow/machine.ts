import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { Program, tempDir } from "../../support/program.ts";
import { until } from "../../support/wait.ts";
import { attempt } from "../support.ts";

const AS_ROOT = ["/usr/bin/env", ...Deno.uid() === 0 ? [] : ["sudo"]];

/** For the scripts: `soon COMMAND`, which tries for 30 s, `fails COMMAND`, `prints PATTERN COMMAND`. */
const PRELUDE = `
soon() { for _ in $(seq 150); do "$@" >/dev/null 2>&1 && return; sleep 0.2; done; "$@"; }
fails() { if "$@"; then return 1; fi; }
prints() { pattern=$1; shift; "$@" 2>&1 | grep -E -- "$pattern"; }
`;

/** A throwaway copy of this system under a real systemd, with `files` in its /input. */
export async function boot(files: Record<string, string>, nspawnOptions: string[] = []) {
  await using stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir());
  Deno.mkdirSync(`${dir.path}/work`, { mode: 0o755 });
  for (const [name, path] of Object.entries(files)) {
    Deno.copyFileSync(path, `${dir.path}/work/${name}`);
  }
  const script = `${import.meta.dirname}/machine.sh`;
  const host = new Program(AS_ROOT[0], [
    ...AS_ROOT.slice(1),
    "sh",
    script,
    dir.path,
    ...nspawnOptions,
  ]);
  stack.defer(async () => {
    await host.closeStdin();
    assert.equal(await host.exit(), 0, host.stderr);
  });
  const pid = await until(
    () => `the machine to boot\n${host.stderr}`,
    () => existsSync(`${dir.path}/pid`) && Deno.readTextFileSync(`${dir.path}/pid`).trim(),
  );
  const inside = (script: string) =>
    attempt([
      ...AS_ROOT,
      ...["nsenter", "--all", "--target", pid, "env", "-i", "-C", "/root", "HOME=/root"],
      ...["PATH=/usr/sbin:/usr/bin", "sh", "-ec", `${PRELUDE} set -x\n${script}`],
    ]);

  /** Runs shell commands as root in the machine. Each must succeed. Returns what they print. */
  async function sh(script: string) {
    const { code, stdout, stderr } = await inside(script);
    if (code === 0) return stdout;
    const journal = await inside("journalctl -n 30 --no-pager");
    assert.fail(`${stdout.slice(-2000)}\n${stderr.slice(-3000)}\n${journal.stdout}`);
  }
  await sh(`
    soon prints 'running|degraded' systemctl is-system-running
    # Whatever this host has of ours or Osmocom's is no part of the test.
    dpkg --purge --force-depends osmo-remsim
    find /etc /usr/bin /usr/lib /usr/local /var/lib -maxdepth 4 -name '*osmo-remsim*' -prune -exec rm -r {} +`);
  const owned = stack.move();
  return { sh, work: `${dir.path}/work`, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}
