// A link between two network namespaces that delays every packet. A TCP relay would not do, as it
// acknowledges at once. VDE does the delaying, since not every kernel has netem.

import { Program, run, tempDir } from "../tests/support/program.ts";
import { until } from "../tests/support/wait.ts";

export const NEAR = "192.0.2.1";
const FAR = "192.0.2.2";
const ENV = "/usr/bin/env";

/** Runs a shell script and returns its output. `prefix` can put it in another namespace. */
export async function sh(script: string, prefix: string[] = []) {
  const { code, stdout, stderr } = await run(ENV, [...prefix, "sh", "-ec", script]);
  if (code !== 0) throw new Error(`Cannot run "${script}": ${stderr}`);
  return stdout;
}

/** Joins this network namespace, which must be a private one, to a new one at the link's far end. */
export async function delayedLink(stack: AsyncDisposableStack, roundTripMs: number) {
  const hub = `${stack.use(tempDir()).path}/hub`;
  const start = async (args: string[], isReady: (program: Program) => unknown) => {
    const program = stack.use(new Program(ENV, args));
    await until(`${args[0]} to start`, () => {
      if (program.code !== undefined) throw new Error(`${args[0]} has ended: ${program.stderr}`);
      return isReady(program);
    });
    return program;
  };
  const hasDevice = (name: string) => Deno.readTextFileSync("/proc/net/dev").includes(`${name}:`);
  const hasHub = () => Deno.stat(`${hub}/ctl`).catch(() => false);

  const [holder] = await Promise.all([
    start(["unshare", "--net", "sh", "-c", "echo ready; exec cat"], ({ stdout }) => stdout),
    start(["vde_switch", "--hub", "--tap", "near", "--sock", hub], hasHub),
  ]);
  const filter = ["wirefilter", "-v", `${hub}:tap://far`, "-d", String(roundTripMs / 2)];
  await start(filter, () => hasDevice("near") && hasDevice("far"));

  const enter = ["nsenter", `--net=/proc/${holder.pid}/ns/net`];
  const raise = (device: string, address: string) =>
    `ip link set lo up; ip address add ${address}/24 dev ${device}; ip link set ${device} up`;
  await sh(`${raise("near", NEAR)}; ip link set far netns ${holder.pid}`);
  await sh(raise("far", FAR), enter);

  return {
    /** Starts a program at the far end. */
    start: (path: string, args: (string | number)[], options: Deno.CommandOptions) =>
      stack.use(new Program(ENV, [...enter, path, ...args], options)),
  };
}
