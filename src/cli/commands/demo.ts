import { Bankd } from "../../backend/bankd/bankd.ts";
import { softCards } from "../../backend/bankd/cards.ts";
import { makeChallenge } from "../../backend/card/soft_card.ts";
import { Server } from "../../backend/server/server.ts";
import { DEFAULT_COMMAND_TIMEOUT_MS } from "../../client/slot.ts";
import { runShell } from "../../frontends/shell/input.ts";
import { remoteShell } from "../../frontends/shell/remote_shell.ts";
import type { Shell } from "../../frontends/shell/shell.ts";
import { allAt } from "../../log/levels.ts";
import { configureLogging } from "../../log/log.ts";
import { print } from "../../log/stdout.ts";
import { formatAddress } from "../../net/address.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { type Command, defineCommand } from "../options/options.ts";
import { stopSignal } from "../signals.ts";

const WAIT_MS = 10_000;

export const command: Command = defineCommand({
  description: "Starts a server and a bank with a software SIM on free loopback ports. The shell " +
    "client then reads the SIM's ICCID and IMSI and authenticates, over real RSPRO links. On a " +
    "terminal it leaves you at the shell's prompt.",
  options: LOG_OPTIONS,
  async run(values): Promise<number> {
    configureLogging({ ...logSettings(values), levels: values.debug ?? allAt("error") });
    const address = { host: "127.0.0.1", port: 0 };
    const server = new Server({ address });
    const bank = {
      address,
      server: server.address,
      bankId: 1,
      slotCount: 1,
      openCard: softCards(),
    };
    const bankd = new Bankd(bank);
    server.bankdPort = bankd.address.port;
    const clientSlot = { clientId: 0, slotNr: 0 };
    server.addMap({ bank: { bankId: 1, slotNr: 0 }, client: clientSlot });
    print(
      `# A server on ${formatAddress(server.address)} maps the client to a software SIM ` +
        `in a bank on ${formatAddress(bankd.address)}.\n`,
    );

    const { shell, slot } = remoteShell({
      server: server.address,
      clientSlot,
      atr: Uint8Array.of(0x3b, 0x00),
      commandTimeoutMs: DEFAULT_COMMAND_TIMEOUT_MS,
    }, WAIT_MS);
    stopSignal().then(() => shell.end(0));
    slot.start();
    const ended = await Promise.race([shell.result, tour(shell)]);
    const interactive = Deno.stdin.isTerminal() && Deno.stdout.isTerminal() &&
      Deno.stderr.isTerminal();
    const code = ended ?? (interactive ? await runShell(shell) : 0);
    await slot.stop();
    await bankd.close();
    server.close();
    return code;
  },
});

/** Reads the card as a modem would, with a word on each step. */
async function tour(shell: Shell): Promise<void> {
  const step = async (what: string, hex: string): Promise<Uint8Array> => {
    const response = await new Promise<Uint8Array>((onResponse) => {
      const onStart = (): void => void print(`# ${what}: ${hex}\n`);
      shell.add({ request: Uint8Array.fromHex(hex), onStart, onResponse });
    });
    if (!/(9000|61..)$/.test(response.toHex())) throw new Error(`The card refused ${hex}`);
    return response;
  };
  // Both are stored as decimal digits, the two of each byte swapped.
  const digits = (response: Uint8Array): string =>
    response.subarray(0, -2).toHex().replace(/(.)(.)/g, "$2$1").replace(/f+$/, "");

  await step("Select the ICCID file", "00a4000c022fe2");
  const iccid = digits(await step("Read it", "00b000000a"));
  await step("Select the USIM application", "00a4040c07a0000000871002");
  await step("Select the IMSI file", "00a4000c026f07");
  // A length byte and a digit of flags come first.
  const imsi = digits(await step("Read it", "00b0000009")).slice(3);

  const { command, res } = makeChallenge();
  const waiting = await step("Authenticate, as a network would", command.toHex());
  const keys = await step("Fetch the result", `00c00000${waiting.subarray(-1).toHex()}`);
  if (keys.subarray(2, 2 + keys[1]).toHex() !== res.toHex()) {
    throw new Error("The card's RES is not the one that the network expects");
  }
  print(`# ICCID ${iccid}, IMSI ${imsi}; authenticated, as RES is the expected ${res.toHex()}.\n`);
}
