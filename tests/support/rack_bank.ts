// The built bankd on a full rack of cards, which rack_pcsc.c plays, with a map for each.

import { BankServer, slotMap, startBankd } from "./harness.ts";
import { run, tempDir } from "./program.ts";

export const RACK_CARDS = 96;
const SOURCE = new URL("rack_pcsc.c", import.meta.url).pathname;

/** Compiles rack_pcsc.c to `output`. */
export async function compileRack(output: string, commandMs: number, ...flags: string[]) {
  const { code, stderr } = await run("/usr/bin/cc", [
    ...["-O2", "-Wall", "-Wextra", "-Werror", "-pthread", "-I/usr/include/PCSC", ...flags],
    ...[`-DCARDS=${RACK_CARDS}`, `-DCOMMAND_US=${commandMs * 1000}`, "-o", output, SOURCE],
  ]);
  if (code !== 0) throw new Error(`Cannot compile ${SOURCE}\n${stderr}`);
}

export async function startRackBank(stack: AsyncDisposableStack, commandMs: number) {
  const { path } = stack.use(tempDir());
  await compileRack(`${path}/libpcsclite.so.1`, commandMs, "-shared", "-fPIC");
  const options = { cwd: path, env: { LD_LIBRARY_PATH: path } };
  const { stdout } = await run("osmo-remsim-bankd", ["--list-readers"], options);
  Deno.writeTextFileSync(`${path}/bankd_pcsc_slots.csv`, stdout);
  const server = stack.use(new BankServer());
  const bankd = stack.use(await startBankd(server, ["-n", RACK_CARDS], options));
  const maps = Array.from({ length: RACK_CARDS }, (_, n) => slotMap(1, n, n));
  for (const map of maps) await server.ask("createMapping", map);
  return { bankd, maps, path };
}
