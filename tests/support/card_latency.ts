import { scriptedPeers } from "./peers.ts";
import { startPcscd } from "./pcscd.ts";
import { PATIENCE_MS, sleep } from "./wait.ts";

/** pcscd polls a driver that pushes nothing this often. The maps are spread evenly over it. */
const POLL_MS = 400;

/**
 * The milliseconds from sending a slot map until pcsc_scan reports the card, `rounds` times, with
 * the reader driver at `libpath`. `env` is added to pcscd's environment.
 */
export async function cardLatencies(libpath: string, rounds: number, env = {}) {
  using peers = scriptedPeers();
  const { server, bank } = peers;
  server.bank = undefined;
  await using pcscd = await startPcscd(
    `FRIENDLYNAME "remote"\nDEVICENAME 0:0:127.0.0.1:${server.port}\nLIBPATH ${libpath}\n`,
    env,
  );
  const connection = await server.connection();
  await using scan = new Deno.Command("pcsc_scan", {
    args: ["-n"],
    env: pcscd.env,
    stdout: "piped",
    signal: AbortSignal.timeout(PATIENCE_MS + rounds * 2000),
  }).spawn();
  const output = scan.stdout.pipeThrough(new TextDecoderStream()).getReader();
  const see = async (state: string) => {
    for (let text = ""; !text.includes(state);) {
      const { value, done } = await output.read();
      if (done) throw new Error(`pcsc_scan never said "${state}"\n${pcscd.program.stdout}`);
      text += value;
    }
  };

  const times: number[] = [];
  for (let round = 0; round < rounds; round++) {
    await see("Card removed");
    await sleep(POLL_MS * (round + 0.5) / rounds);
    const start = performance.now();
    server.map(connection, bank);
    await see("Card inserted");
    times.push(performance.now() - start);
    server.unmap(connection);
  }
  await output.cancel();
  return times;
}
