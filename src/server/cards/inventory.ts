import type { BankSlot, Body } from "../../rspro/messages.ts";
import { mapId } from "../../rspro/slot_map.ts";

/** What a bankd says of one of its slots. A field that is left out is unknown. */
export type CardReport = Body<"cardInd">;

interface BankCards {
  reports: Map<number, CardReport>;
  isComplete: boolean;
}

/**
 * Which card is in which slot of the connected banks. A bank's cards can be found by ICCID only once
 * it has reported every slot: before that, one of two cards with the same ICCID would seem unique.
 */
export class Inventory {
  readonly #banks = new Map<number, BankCards>();
  readonly #slotsByIccid = new Map<string, Map<number, BankSlot>>();

  report({ bankId, slotNr }: BankSlot): CardReport | undefined {
    return this.#banks.get(bankId)?.reports.get(slotNr);
  }

  iccidAt(slot: BankSlot): string | undefined {
    return iccidOf(this.report(slot));
  }

  /** The slots whose card has this ICCID. */
  slotsOf(iccid: string): BankSlot[] {
    return [...this.#slotsByIccid.get(iccid)?.values() ?? []];
  }

  /** A known ICCID that is `iccid` with one last digit more or less: labels may omit that digit. */
  nearMatch(iccid: string): string | undefined {
    const longer = [..."0123456789"].map((digit) => iccid + digit);
    return [...longer, iccid.slice(0, -1)].find((other) => this.#slotsByIccid.has(other));
  }

  isDuplicate(iccid: string): boolean {
    return (this.#slotsByIccid.get(iccid)?.size ?? 0) > 1;
  }

  /** Whether the bank is connected and has reported every slot. */
  knowsBank(bankId: number): boolean {
    return this.#banks.get(bankId)?.isComplete ?? false;
  }

  /** Takes a report. Returns the ICCIDs that came or went, as `complete` and `forget` do. */
  update(bankId: number, report: CardReport): string[] {
    const { reports, isComplete } = this.#cardsOf(bankId);
    const old = reports.get(report.slotNr);
    reports.set(report.slotNr, report);
    if (!isComplete || iccidOf(old) === iccidOf(report)) return [];
    return [...this.#unlist(bankId, old), ...this.#list(bankId, report)];
  }

  /** Notes that a bank has reported every slot, so that its cards can be found. */
  complete(bankId: number): string[] {
    const cards = this.#cardsOf(bankId);
    cards.isComplete = true;
    return [...cards.reports.values()].flatMap((report) => this.#list(bankId, report));
  }

  /** Drops a bank that has left. */
  forget(bankId: number): string[] {
    const { reports } = this.#cardsOf(bankId);
    this.#banks.delete(bankId);
    return [...reports.values()].flatMap((report) => this.#unlist(bankId, report));
  }

  #cardsOf(bankId: number): BankCards {
    const cards = this.#banks.get(bankId) ?? { reports: new Map(), isComplete: false };
    this.#banks.set(bankId, cards);
    return cards;
  }

  #list(bankId: number, report: CardReport): string[] {
    const iccid = iccidOf(report);
    if (iccid === undefined) return [];
    const slot = { bankId, slotNr: report.slotNr };
    const slots = this.#slotsByIccid.get(iccid) ?? new Map<number, BankSlot>();
    this.#slotsByIccid.set(iccid, slots.set(mapId(slot), slot));
    return [iccid];
  }

  #unlist(bankId: number, report: CardReport | undefined): string[] {
    const iccid = iccidOf(report);
    if (!report || iccid === undefined) return [];
    const slots = this.#slotsByIccid.get(iccid);
    slots?.delete(mapId({ bankId, slotNr: report.slotNr }));
    if (slots?.size === 0) this.#slotsByIccid.delete(iccid);
    return [iccid];
  }
}

function iccidOf(report: CardReport | undefined): string | undefined {
  return report?.present === false ? undefined : report?.iccid;
}
