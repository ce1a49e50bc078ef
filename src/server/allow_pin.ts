// Passes the operator's permission for a last try of a PIN on to the bankd, whose guard holds it back.

import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { bankSlotName } from "../rspro/slots.ts";
import { printable } from "../text/printable.ts";
import { within } from "../time/clock.ts";
import { bankPeerName } from "./place.ts";
import { Refusal } from "./refusal.ts";
import type { Site } from "./site.ts";

const ANSWER_TIMEOUT_MS = 5000;

/** `card` is an ICCID or a slot. Resolves to the card's slot once the bankd agrees. Throws Refusal. */
export async function allowPin(
  site: Site,
  card: string | BankSlot,
  client: ClientSlot,
  by?: string,
): Promise<BankSlot> {
  const iccid = typeof card === "string" ? card : undefined;
  const slot = typeof card === "string" ? slotOf(site, card) : card;
  const bank = site.banks.get(slot.bankId), name = bankPeerName(slot.bankId);
  if (!bank) throw new Refusal("missing", `The bank ${name} is not connected`);
  if (slot.slotNr >= bank.hello.numberOfSlots) {
    throw new Refusal("missing", `There is no slot ${bankSlotName(slot)}`);
  }
  if (!bank.knowsLevel2) throw new Refusal("conflict", `The bankd of ${name} has no PIN guard`);

  let answer: { refusal: string | undefined } | undefined;
  const { promise: answered, resolve } = Promise.withResolvers<void>();
  using _request = bank.allowPin({ slotNr: slot.slotNr, client, iccid }, (refusal) => {
    answer = { refusal };
    resolve();
  });
  await within(ANSWER_TIMEOUT_MS, answered, site.clock);
  if (!answer) {
    throw new Refusal(
      "unavailable",
      `${name} has not answered, so it is unknown whether the try is allowed`,
    );
  }
  if (answer.refusal) {
    throw new Refusal("conflict", `${name} refuses: ${printable(answer.refusal)}`);
  }
  site.history.pinAllowed(slot, client, by);
  return slot;
}

function slotOf({ inventory }: Site, iccid: string): BankSlot {
  const slots = inventory.slotsOf(iccid);
  if (slots.length === 0) throw new Refusal("missing", `No connected bank has the card ${iccid}`);
  if (slots.length > 1) {
    throw new Refusal("conflict", `More than one card has the ICCID ${iccid}; name its slot`);
  }
  return slots[0];
}
