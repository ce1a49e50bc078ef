// The problems that the server sees by itself, from its maps, its peers and their cards.

import { type ProblemCode, type ProblemDetails, problemText } from "../../problems/codes.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import type { Entry } from "../maps/map_table.ts";
import { bankPeerName } from "../place.ts";
import type { SiteView } from "../site_view.ts";
import type { Touched } from "../touched.ts";

/** A peer may be away for this long, as it is in a restart, before that is a problem. */
export const AWAY_MS = 10_000;
/** A card may be missing or doubled for this long, as it is while it is moved or read again. */
export const CARD_GRACE_MS = 2000;
/** A text names at most this many twins of a card. Test cards often all have one ICCID. */
const MAX_TWINS_NAMED = 3;

interface Finding {
  code: ProblemCode;
  text: string;
  /** How long it must have stood to show, if that does not depend on what caused it. */
  afterMs?: number;
}

/** Keeps the derived problems in the site's set, and looks again only at what was touched. */
export class DerivedProblems {
  readonly #site: SiteView;
  /** The codes that were last derived for each place, as a peer's own problems are in the set too. */
  readonly #codes = new Map<string, ProblemCode[]>();

  constructor(site: SiteView) {
    this.#site = site;
  }

  /** A new problem with a card shows once it has stood for `graceMs`. */
  update({ clients, bankIds, slots, iccids }: Touched, graceMs: number): void {
    const site = this.#site;
    for (const id of bankIds) this.#set(bankPeerName(id), ofBank(site, id), graceMs);
    for (const slot of slots.values()) this.#set(bankSlotName(slot), ofSlot(site, slot), graceMs);
    for (const slot of clients.values()) {
      this.#set(clientSlotName(slot), ofClient(site, slot), graceMs);
    }
    for (const iccid of iccids) this.#set(iccid, ofIccid(site, iccid), graceMs);
  }

  #set(where: string, findings: Finding[], graceMs: number): void {
    const { problems } = this.#site;
    const codes = findings.map(({ code }) => code);
    for (const code of this.#codes.get(where) ?? []) {
      if (!codes.includes(code)) problems.clear(where, code);
    }
    for (const { code, text, afterMs = graceMs } of findings) {
      problems.put(where, code, text, { afterMs });
    }
    if (codes.length > 0) this.#codes.set(where, codes);
    else this.#codes.delete(where);
  }
}

function finding<Code extends ProblemCode>(
  code: Code,
  details: ProblemDetails<Code>,
  afterMs?: number,
): Finding {
  return { code, text: problemText(code, details), afterMs };
}

function offline({ remembered }: SiteView, where: string, isMapped: boolean): Finding[] {
  const isRemembered = remembered.has(where);
  return isMapped || isRemembered ? [finding("offline", { where, isRemembered }, AWAY_MS)] : [];
}

function ofBank(site: SiteView, bankId: number): Finding[] {
  return site.banks.has(bankId)
    ? []
    : offline(site, bankPeerName(bankId), site.table.usesBank(bankId));
}

function ofClient(site: SiteView, client: ClientSlot): Finding[] {
  const name = clientSlotName(client), entry = site.table.ofClient(client);
  return [
    ...site.clients.has(name) ? [] : offline(site, name, entry !== undefined),
    ...entry ? ofMap(site, entry) : [],
  ];
}

function ofMap(site: SiteView, entry: Entry): Finding[] {
  const { map, assignment } = entry;
  if ("bank" in map) {
    const slotCount = site.banks.get(map.bank.bankId)?.hello.numberOfSlots ?? Infinity;
    if (map.bank.slotNr < slotCount) return [];
    return [finding("noSuchSlot", { slot: bankSlotName(map.bank), slotCount }, 0)];
  }
  const { iccid } = map, { inventory } = site;
  const findings: Finding[] = [];
  const reason = whyWaiting(site, entry, iccid);
  if (reason) findings.push(finding("cardAbsent", { iccid, reason, isMapped: true }));
  const present = (assignment ? inventory.report(assignment.bank) : inventory.cardThatShowed(iccid))
    ?.iccid;
  const isOwnCard = !assignment || assignment.state !== "NEW";
  if (isOwnCard && present !== undefined && present !== iccid) {
    findings.push(finding("iccidChanged", { mapped: iccid, present }));
  }
  return findings;
}

function whyWaiting(
  { allocator, inventory, table }: SiteView,
  entry: Entry,
  iccid: string,
): string | undefined {
  switch (allocator.waitReason(entry)) {
    case "absent": {
      const meant = inventory.nearMatch(iccid);
      return `no connected bank has it${meant ? `, but one has ${meant}` : ""}`;
    }
    case "bankAway":
      return `its bank ${bankPeerName(entry.assignment!.bank.bankId)} is not connected`;
    case "duplicate":
      return `several cards have that ICCID (${slotList(inventory.slotsOf(iccid))})`;
    case "slotTaken": {
      const [slot] = inventory.slotsOf(iccid), holder = table.ofSlot(slot);
      return `it is in ${bankSlotName(slot)}, which ${
        holder ? clientSlotName(holder.map.client) : "another client"
      } has`;
    }
  }
}

function ofSlot({ inventory, banks, table }: SiteView, slot: BankSlot): Finding[] {
  const report = inventory.report(slot);
  if (report?.iccid !== undefined && inventory.hasTwin(slot)) {
    const { iccid } = report;
    const twins = inventory.slotsOf(iccid, MAX_TWINS_NAMED + 2)
      .filter((other) => !sameBankSlot(other, slot));
    return [finding("duplicateCard", { iccid, others: slotList(twins) })];
  }
  // A bankd of level 2 reports this itself.
  const holder = report?.present === false && !banks.get(slot.bankId)?.knowsLevel2 &&
    table.ofSlot(slot);
  return holder ? [finding("noCard", { client: clientSlotName(holder.map.client) })] : [];
}

function ofIccid({ labels, inventory, table }: SiteView, iccid: string): Finding[] {
  if (!labels.all.has(iccid) || inventory.countOf(iccid) > 0) return [];
  // A card whose ICCID is in doubt, or that has another profile enabled, is still in its bank.
  if (inventory.cardThatShowed(iccid)) return [];
  // The client of a map that waits for the card has the problem, with the remedy that fits.
  if (table.ofIccid(iccid)) return [];
  return [finding("cardAbsent", { iccid, reason: "no connected bank has it", isMapped: false })];
}

function slotList(slots: BankSlot[]): string {
  const names = slots.slice(0, MAX_TWINS_NAMED).map(bankSlotName).join(", ");
  return slots.length > MAX_TWINS_NAMED ? `${names} and more` : names;
}
