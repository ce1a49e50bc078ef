// The demo without --serve: one client reads one card.
import { makeChallenge } from "../../soft_card/soft_card.ts";
import { runShell } from "../../frontends/shell/input.ts";
import { remoteShell } from "../../frontends/shell/remote_shell.ts";
import type { Shell } from "../../frontends/shell/shell.ts";
import { decodeIccid, decodeImsi } from "../../iso7816/file_contents.ts";
import { print } from "../../log/stdout.ts";
import { formatAddress } from "../../net/address.ts";
import { bankSlotName } from "../../rspro/slots.ts";
import { BANK_ID, startBackend, WAIT_MS } from "./backend.ts";
import { READ_IDENTITY } from "./modem.ts";

/** Resolves to the exit code. On a terminal, that is after the user has left the prompt. */
export async function tour(stopped: Promise<void>): Promise<number> {
  await using backend = await startBackend(1, 1);
  const { server, bankd } = backend;
  const bankSlot = { bankId: BANK_ID, slotNr: 0 };
  const client = { clientId: 0, slotNr: 0 };
  const iccid = server.inventory.iccidAt(bankSlot);
  if (!iccid) throw new Error("The bank could not read its card's ICCID");
  server.addMap({ iccid, client });
  const links = backend.isEncrypted
    ? 'Every link is TLS 1.3, with an identity at each end ("osmo-remsim keys", --identity).'
    : "The links are plain TCP, since this host lacks libssl, which TLS needs.";
  print(
    `# A server on ${formatAddress(server.address)} maps the client to a software SIM ` +
      `in a bank on ${formatAddress(bankd.address)}.\n` +
      `# ${links}\n` +
      `# The bank found card ${iccid} in slot ${bankSlotName(bankSlot)}. ` +
      "The map names the card, not the slot.\n",
  );

  const { shell, slot } = remoteShell(await backend.settingsFor(client), WAIT_MS);
  stopped.then(() => shell.end(0));
  slot.start();
  const ended = await Promise.race([shell.result, readCard(shell)]);
  const interactive = Deno.stdin.isTerminal() && Deno.stdout.isTerminal() &&
    Deno.stderr.isTerminal();
  const code = ended ?? (interactive ? await runShell(shell) : 0);
  await slot.stop();
  return code;
}

/** Reads the card as a modem would, with a word on each step. */
async function readCard(shell: Shell): Promise<void> {
  const step = async (what: string, hex: string): Promise<Uint8Array> => {
    const response = await new Promise<Uint8Array>((onResponse) => {
      const onStart = (): void => void print(`# ${what}: ${hex}\n`);
      shell.add({ request: Uint8Array.fromHex(hex), onStart, onResponse });
    });
    if (!/(9000|61..)$/.test(response.toHex())) throw new Error(`The card refused ${hex}`);
    return response;
  };
  const data = (response: Uint8Array): Uint8Array => response.subarray(0, -2);

  await step("Select the ICCID file", READ_IDENTITY.selectIccid);
  const iccid = decodeIccid(data(await step("Read it", READ_IDENTITY.readIccid)));
  await step("Select the USIM application", READ_IDENTITY.selectUsim);
  await step("Select the IMSI file", READ_IDENTITY.selectImsi);
  const imsi = decodeImsi(data(await step("Read it", READ_IDENTITY.readImsi)));

  const { command, res } = makeChallenge();
  const waiting = await step("Authenticate, as a network would", command.toHex());
  const keys = await step("Fetch the result", `00c00000${waiting.subarray(-1).toHex()}`);
  if (keys.subarray(2, 2 + keys[1]).toHex() !== res.toHex()) {
    throw new Error("The card's RES is not the one that the network expects");
  }
  print(`# ICCID ${iccid}, IMSI ${imsi}; authenticated, as RES is the expected ${res.toHex()}.\n`);
}
