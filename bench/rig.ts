// What every measure needs: the programs, a way to start them, and what /proc says of them.

import { CARD_ATR, scriptedPeers } from "../tests/support/peers.ts";
import { dist, tempDir } from "../tests/support/program.ts";
import { VirtualBus } from "../tests/support/usb/virtual_board.ts";

/** A set of programs under Osmocom's names. */
export interface Maker {
  name: string;
  path(program: string): string;
}

const reference = Deno.env.get("REMSIM_REF_BIN");
export const OURS: Maker = { name: "ours", path: dist };
export const THEIRS: Maker | undefined = reference
  ? { name: "C", path: (program) => `${reference}/${program}` }
  : undefined;
export const MAKERS = THEIRS ? [OURS, THEIRS] : [OURS];

/** One line of the result. `limit` bounds ours, or its ratio to `baseline` if `relative`. */
export interface Row {
  measure: string;
  unit: string;
  ours: number;
  baseline?: number;
  limit?: number;
  relative?: boolean;
}

export const percentile = (values: number[], share = 0.5) =>
  values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];

export async function timed(work: () => unknown) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Gathers `rounds` samples from each contender, taking turns so that all see the same machine. */
export async function inTurns<T>(contenders: T[], rounds: number, sample: (one: T) => unknown) {
  const samples = contenders.map(() => [] as number[]);
  for (let round = 0; round < rounds; round++) {
    for (const [i, one] of contenders.entries()) samples[i].push(...[await sample(one)].flat());
  }
  return samples;
}

/** Starts a program at its default log level, with the log thrown away. */
function spawn(stack: AsyncDisposableStack, path: string, args, options = {}) {
  const child = new Deno.Command(path, { args: args.map(String), stderr: "null", ...options })
    .spawn();
  stack.defer(async () => {
    child.kill("SIGKILL");
    await child.status;
  });
  return child;
}

/** Scripted peers that keep no record, and whose card answers a read at once. */
export function quietPeers(stack: AsyncDisposableStack) {
  const peers = stack.use(scriptedPeers());
  peers.server.recording = peers.bank.recording = false;
  peers.bank.card = () => RESPONSE;
  return peers;
}

export const COMMAND = "00b000000a";
export const RESPONSE = "980010000000000010f19000";

/** A shell client that has its card. */
export async function startShell(stack: AsyncDisposableStack, maker: Maker, peers) {
  const path = maker.path("osmo-remsim-client-shell");
  const child = spawn(stack, path, peers.flags, { stdin: "piped", stdout: "piped" });
  const [input, output] = [child.stdin.getWriter(), child.stdout.getReader()];
  const readLines = async (count: number) => {
    while (count > 0) {
      const { value } = await output.read();
      if (!value) throw new Error(`${path} has ended`);
      for (const byte of value) if (byte === 0x0a) count--;
    }
  };
  await readLines(2);
  const line = new TextEncoder().encode(`${COMMAND}\n`);
  return { pid: child.pid, exchange: () => (input.write(line), readLines(1)) };
}

/** Virtual boards of one slot each, at 2-1.1 and on. */
export function plugBoards(stack: AsyncDisposableStack, count: number) {
  const bus = stack.use(new VirtualBus());
  const slots = Array.from({ length: count }, () => bus.plug().slots[0]);
  for (const { firmware } of slots) firmware.recording = false;
  return { env: bus.env, modems: slots.map(({ modem }) => modem) };
}

/** Starts a USB client on board `index`, and returns its process id. */
export function startUsb(stack, maker: Maker, peers, { env }, index = 0, flags: string[] = []) {
  const usb = ["-V", "1d50", "-P", "60e3", "-C", 1, "-I", 0, "-S", 0, "-H", `2-1.${index + 1}`];
  const args = [...peers.flags, ...usb, "-c", 0, "-n", index, ...flags];
  return spawn(stack, maker.path("osmo-remsim-client-st2"), args, { env }).pid;
}

/** Starts "osmo-remsim run" on all boards, with `top` at the top of its file. Gives its process id. */
export function startRun(stack: AsyncDisposableStack, top: string, { env, modems }) {
  const { path } = stack.use(tempDir());
  const slots = modems.map((_, n) => `[[slot]]\nclient-slot = ${n}\nusb-path = "2-1.${n + 1}"\n`);
  Deno.writeTextFileSync(`${path}/rack.toml`, top + slots.join(""));
  const args = ["run", `${path}/rack.toml`, "--status-socket", `${path}/status`];
  return spawn(stack, dist("osmo-remsim"), args, { env }).pid;
}

/** `count` modems with their cards: ours from one process, theirs from one each. */
export async function startRack(stack: AsyncDisposableStack, maker: Maker, count: number) {
  const peers = quietPeers(stack);
  const boards = plugBoards(stack, count);
  const pids = maker === OURS
    ? [startRun(stack, `server-port = ${peers.server.port}\n`, boards)]
    : boards.modems.map((_, n) => startUsb(stack, maker, peers, boards, n));
  await Promise.all(boards.modems.map((modem) => modem.ready(CARD_ATR)));
  return { pids, modems: boards.modems };
}

/** A figure of /proc, such as `VmRSS` or `Pss`, summed over processes, in MB of 2^20 bytes. */
export function memoryMb(pids: number[], field: string) {
  const file = field === "Pss" ? "smaps_rollup" : "status";
  const kb = (pid) =>
    Deno.readTextFileSync(`/proc/${pid}/${file}`).match(`\n${field}:\\s+(\\d+)`)[1];
  return pids.reduce((sum, pid) => sum + kb(pid) / 1024, 0);
}

/** The time that the processes' present threads have run, in milliseconds. */
export function cpuMs(pids: number[]) {
  return pids.flatMap((pid) =>
    [...Deno.readDirSync(`/proc/${pid}/task`)].map(({ name }) => `${pid}/task/${name}`)
  )
    .reduce(
      (sum, task) => sum + parseInt(Deno.readTextFileSync(`/proc/${task}/schedstat`)) / 1e6,
      0,
    );
}
