import { Exposition, type Sample } from "../monitor/exposition.ts";
import type { MetricsSource } from "../monitor/metrics_server.ts";
import { bankSlotName } from "../rspro/slots.ts";
import type { Bankd } from "./bankd.ts";
import type { SlotScheduler } from "./slot_scheduler.ts";

/** Each metric of a slot: its name, its help text, and what gives its value. */
const SLOT_METRICS: [string, string, (slot: SlotScheduler) => Sample][] = [
  ["reader_attached", "Whether the slot has a reader.", (s) => s.status.reader !== undefined],
  ["card_present", "Whether a card is in.", (s) => s.card.isPresent],
  ["card_identified", "Whether the card's ICCID is known.", (s) => s.card.iccid !== undefined],
  ["mapped", "Whether the server has mapped a client to the slot.", (s) => s.client !== undefined],
  ["card_in_use", "Whether a client has the card.", (s) => s.status.inUse],
  ["sessions_total", "Times that a client got the card.", (s) => s.sessions],
  ["commands_total", "Commands from clients to the card.", (s) => s.card.totals.commands],
  ["card_errors_total", "Failures to power or use the card.", (s) => s.card.totals.failures],
];

/** What a bankd serves at /metrics and /healthz. */
export function bankdMetrics(bankd: Bankd): MetricsSource {
  const { slots } = bankd;
  return {
    metrics(): string {
      const out = new Exposition();
      out.family("bankd_server_connected", "Whether the server link is up.");
      out.sample("bankd_server_connected", {}, bankd.hasServer);
      for (const [name, help, value] of SLOT_METRICS) {
        out.family(`bankd_${name}`, help);
        for (const slot of slots) {
          out.sample(`bankd_${name}`, { slot: bankSlotName(slot.bank) }, value(slot));
        }
      }
      return out.toString();
    },
    health(): string {
      const cards = slots.filter((slot) => slot.card.isPresent).length;
      const inUse = slots.filter((slot) => slot.status.inUse).length;
      const server = bankd.hasServer ? "" : "; the server is out of reach";
      return `${cards} of ${slots.length} slots have a card, ${inUse} in use${server}`;
    },
  };
}
