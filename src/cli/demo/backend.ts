// The demo's server and bank, with an authority that lives in memory only.
import { loadOpenSsl } from "../../../ffi/openssl/library.ts";
import { Bankd } from "../../bankd/bankd.ts";
import { softCards, type WatchReaders } from "../../bankd/cards.ts";
import { Server } from "../../server/server.ts";
import { DEFAULT_COMMAND_TIMEOUT_MS } from "../../client/slot_runner.ts";
import type { SlotSettings } from "../../client/slot_types.ts";
import { makeAuthority, makeIdentity } from "../../keys/authority.ts";
import { tcp } from "../../net/tcp.ts";
import { parseIdentity } from "../../net/tls/identity.ts";
import { bankName, clientName, SERVER_NAME } from "../../net/tls/names.ts";
import { parseKeyPair } from "../../net/tls/pem.ts";
import { TlsTransport } from "../../net/tls/tls_transport.ts";
import type { Transport } from "../../net/transport.ts";
import type { ClientSlot } from "../../rspro/messages.ts";

export const LOOPBACK = "127.0.0.1";
export const BANK_ID = 1;
/** How long the demo waits for its own parts. */
export const WAIT_MS = 10_000;

export interface Backend extends AsyncDisposable {
  server: Server;
  bankd: Bankd;
  /** False on a host without libssl, where the demo still runs, on plain TCP. */
  isEncrypted: boolean;
  /** The settings of a client slot, with an identity of its own. */
  settingsFor(clientSlot: ClientSlot): Promise<SlotSettings>;
}

function hasOpenSsl(): boolean {
  try {
    loadOpenSsl();
    return true;
  } catch {
    return false;
  }
}

/** Makes an authority, and resolves to a function that makes a transport with a new identity. */
async function tlsTransports(): Promise<(name: string) => Promise<Transport>> {
  const { key, certificate } = await makeAuthority();
  const authority = parseKeyPair(key + certificate);
  return async (name) => new TlsTransport(parseIdentity((await makeIdentity(authority, name)).pem));
}

/**
 * Resolves once the server knows the bank's cards. The slots from `cardCount` on are empty; each of
 * the others holds the software card of its own number.
 */
export async function startBackend(slotCount: number, cardCount: number): Promise<Backend> {
  const isEncrypted = hasOpenSsl();
  const transportOf = isEncrypted ? await tlsTransports() : () => Promise.resolve(tcp);

  const softCard = softCards();
  const watchReaders: WatchReaders = (onChange) => {
    for (let slotNr = 0; slotNr < slotCount; slotNr++) {
      const insertion = slotNr < cardCount ? 0 : undefined;
      onChange(slotNr, { reader: `Software reader ${slotNr}`, insertion });
    }
  };
  const address = { host: LOOPBACK, port: 0 };
  const server = new Server({ address, transport: await transportOf(SERVER_NAME) });
  const bankd = new Bankd({
    address,
    server: server.address,
    transport: await transportOf(bankName(BANK_ID)),
    name: "software SIMs",
    bankId: BANK_ID,
    slotCount,
    watchReaders,
    openCard: (slotNr, options) =>
      slotNr < cardCount ? softCard(slotNr, options) : Promise.reject(new Error("it is empty")),
  });
  server.bankdPort = bankd.address.port;
  if (!await server.until(() => server.inventory.knowsBank(BANK_ID), WAIT_MS)) {
    throw new Error("The bank has not reported its cards to the server");
  }
  return {
    server,
    bankd,
    isEncrypted,
    settingsFor: async (clientSlot) => ({
      server: server.address,
      clientSlot,
      transport: await transportOf(clientName(clientSlot.clientId)),
      atr: Uint8Array.of(0x3b, 0x00),
      commandTimeoutMs: DEFAULT_COMMAND_TIMEOUT_MS,
    }),
    async [Symbol.asyncDispose](): Promise<void> {
      await bankd.close();
      server.close();
    },
  };
}
