import { Exposition } from "../monitor/exposition.ts";
import type { MetricsSource } from "../monitor/metrics_server.ts";
import { type CardRow, MAP_STATES } from "../api/types.ts";
import { PROBLEM_TEXTS } from "../problems/codes.ts";
import { listCards } from "./rest/views.ts";
import type { Server } from "./server.ts";

/** The metrics that count a bank's slots: what each says, and the slots that it counts. */
const SLOT_COUNTS: Record<string, [help: string, counts: (card: CardRow) => boolean]> = {
  server_cards_present: ["Slots that hold a card.", (card) => card.present === true],
  server_cards_in_use: ["Cards that a client is connected to.", (card) => card.inUse === true],
  server_cards_missing: [
    "Slots that have a map and no card.",
    (card) => card.present === false && card.client !== null,
  ],
  server_cards_duplicate: ["Cards whose ICCID another has too.", (card) => card.duplicate === true],
};

/** What `--metrics` shows of a server. The series grow with the banks, not with cards or clients. */
export function serverMetrics(server: Server): MetricsSource {
  return {
    metrics: () => expose(server),
    health: () =>
      `${server.clients.size} clients, ${server.banks.size} banks, ${server.table.size} maps`,
  };
}

function expose(server: Server): string {
  const out = new Exposition();
  const single = (name: string, help: string, value: number): void => {
    out.family(name, help);
    out.sample(name, {}, value);
  };
  const peers = [...server.clients.values(), ...server.banks.values()];
  const plainPeers = peers.filter(({ inbound }) => !inbound.credential);
  single(
    "server_start_time_seconds",
    "When the server started.",
    server.startedAt.getTime() / 1000,
  );
  single("server_clients", "Connected client slots.", server.clients.size);
  single("server_banks", "Connected banks.", server.banks.size);
  single("server_plain_links", "Links to peers that are not encrypted.", plainPeers.length);

  const maps = Map.groupBy(server.maps, ({ state }) => state);
  out.family("server_maps", "Maps, by their state.");
  for (const state of MAP_STATES) {
    out.sample("server_maps", { state }, maps.get(state)?.length ?? 0);
  }

  single("server_leases", "Maps that are leases.", server.table.leases().length);
  single("server_lease_waiters", "Jobs that wait for a lease.", server.leases.waiting);

  // A peer chooses its codes, so those that this release does not know share one series.
  const problems = Map.groupBy(
    server.problems.list(),
    ({ code }) => Object.hasOwn(PROBLEM_TEXTS, code) ? code : "other",
  );
  out.family("server_problems", "Present problems, by their code.");
  for (const code of [...Object.keys(PROBLEM_TEXTS), "other"]) {
    out.sample("server_problems", { code }, problems.get(code)?.length ?? 0);
  }

  const banks = Map.groupBy(listCards(server), ({ bank }) => String(bank.bankId));
  out.family("server_slots", "Slots of a connected bank.");
  for (const [bank, cards] of banks) out.sample("server_slots", { bank }, cards.length);
  for (const [name, [help, counts]] of Object.entries(SLOT_COUNTS)) {
    out.family(name, help);
    for (const [bank, cards] of banks) {
      const reportsCards = cards.some(({ inUse }) => inUse !== null);
      if (reportsCards) out.sample(name, { bank }, cards.filter(counts).length);
    }
  }
  return out.toString();
}
