// The demo with --serve: a small fleet to look at on the server's page, and to borrow cards from.
import type { Labels } from "../../api/labels.ts";
import { iccidOf } from "../../soft_card/soft_card.ts";
import { RestApi } from "../../server/rest/rest_api.ts";
import type { SlotRunner } from "../../client/slot_runner.ts";
import { print } from "../../log/stdout.ts";
import { formatAddress } from "../../net/address.ts";
import { BANK_ID, LOOPBACK, startBackend, WAIT_MS } from "./backend.ts";
import { demoModem } from "./modem.ts";

const SLOT_COUNT = 8;
const CARD_COUNT = 7;

/** Chosen so that the page has each state to show. `card` is the number of a software card. */
const MODEMS = [
  { clientId: 1, slotNr: 0, runs: true, card: 0 },
  { clientId: 1, slotNr: 1, runs: true, card: 1 },
  { clientId: 1, slotNr: 2, runs: true },
  { clientId: 2, slotNr: 0, runs: true, card: 2 },
  { clientId: 2, slotNr: 1, runs: true, card: CARD_COUNT },
  { clientId: 3, slotNr: 0, runs: false, card: 3 },
];

/** The labels of the cards in the bank, by their numbers. The last three are free. */
const LABELS: Labels[] = [
  { country: "DE", operator: "alpha" },
  { country: "FR", operator: "bravo" },
  { country: "US", operator: "charlie" },
  { country: "US", operator: "charlie" },
  { country: "DE", operator: "alpha" },
  { country: "DE", operator: "delta" },
  { country: "FR", operator: "bravo" },
];

/** Keeps the fleet running until `stopped`. Port 0 picks a free one. */
export async function serveFleet(restPort: number, stopped: Promise<void>): Promise<number> {
  await using backend = await startBackend(SLOT_COUNT, CARD_COUNT);
  const { server } = backend;
  const rest = new RestApi(server, { address: { host: LOOPBACK, port: restPort } });

  server.change({ labels: Object.fromEntries(LABELS.map((own, card) => [iccidOf(card), own])) });
  const slots: SlotRunner[] = [];
  for (const { runs, card, ...client } of MODEMS) {
    if (card !== undefined) server.addMap({ iccid: iccidOf(card), client });
    if (!runs) continue;
    slots.push(demoModem({ ...await backend.settingsFor(client), named: true }));
  }
  for (const slot of slots) slot.start();
  const hasItsCard = ({ runs, card = CARD_COUNT }: typeof MODEMS[number]): boolean =>
    !runs || card >= CARD_COUNT ||
    server.inventory.report({ bankId: BANK_ID, slotNr: card })?.inUse === true;
  const isSettled = (): boolean => server.clients.size === slots.length && MODEMS.every(hasItsCard);
  if (!await server.until(isSettled, WAIT_MS)) throw new Error("The clients have not connected");

  print(
    `# A server, a bank with ${CARD_COUNT} software SIMs and ${slots.length} modems are running, ` +
      `linked by ${backend.isEncrypted ? "TLS" : "plain TCP, since this host lacks libssl"}.\n` +
      `# Try "osmo-remsim cards -p ${rest.address.port}" too. Ctrl-C ends it all.\n` +
      `# To borrow a card for the free modem: osmo-remsim borrow -p ${rest.address.port} ` +
      "--where country=DE C1:2 -- printenv REMSIM_ICCID\n" +
      `The page is at http://${formatAddress(rest.address)}/\n`,
  );
  await stopped;
  await Promise.all([rest.close(), ...slots.map((slot) => slot.stop())]);
  return 0;
}
