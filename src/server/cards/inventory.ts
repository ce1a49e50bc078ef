import type { BankSlot, Body, ClientSlot } from "../../rspro/messages.ts";
import { clientMapId } from "../../rspro/slot_map.ts";
import { sameClientSlot } from "../../rspro/slots.ts";

/** A card with more profiles than this is not recognised by the oldest ones. */
const MAX_FORMER_ICCIDS = 16;
/** A bankd gives the age of an AUTHENTICATE in whole seconds, so two reports of one differ a little. */
const AGE_TOLERANCE_MS = 1500;

/** What a bankd says of one of its slots. A field that is left out is unknown. */
export type CardReport = Body<"cardInd">;

/** A slot's last report, and what follows from the earlier ones. */
export interface SlotRecord extends CardReport {
  bank: BankSlot;
  /** When the card last completed an AUTHENTICATE, in milliseconds since 1970. */
  authenticatedAt?: number;
  /** The ICCIDs that this card has shown since it was put in, the present one included. */
  shownIccids: string[];
}

interface BankCards {
  records: Map<number, SlotRecord>;
  isComplete: boolean;
}

/** Slots by some key, of which several may have the same. */
class SlotIndex<Key> {
  readonly #slots = new Map<Key, Set<SlotRecord>>();

  get(key: Key, limit = Infinity): SlotRecord[] {
    return this.#slots.get(key)?.values().take(limit).toArray() ?? [];
  }

  count(key: Key): number {
    return this.#slots.get(key)?.size ?? 0;
  }

  add(key: Key, record: SlotRecord): void {
    this.#slots.set(key, (this.#slots.get(key) ?? new Set()).add(record));
  }

  delete(key: Key, record: SlotRecord): void {
    const records = this.#slots.get(key);
    if (records?.delete(record) && records.size === 0) this.#slots.delete(key);
  }
}

/**
 * Which card is in which slot of the connected banks. A bank's cards can be found by ICCID only once
 * it has reported every slot: before that, one of two cards with the same ICCID would seem unique.
 */
export class Inventory {
  readonly #banks = new Map<number, BankCards>();
  readonly #byIccid = new SlotIndex<string>();
  readonly #byShownIccid = new SlotIndex<string>();
  readonly #byUser = new SlotIndex<number>();

  report({ bankId, slotNr }: BankSlot): SlotRecord | undefined {
    return this.#banks.get(bankId)?.records.get(slotNr);
  }

  /** The slots of all banks that have reported every slot. */
  all(): SlotRecord[] {
    return [...this.#banks.values()]
      .flatMap(({ records, isComplete }) => isComplete ? [...records.values()] : []);
  }

  iccidAt(slot: BankSlot): string | undefined {
    return this.report(slot)?.iccid;
  }

  /** The slots whose card has this ICCID, or the first `limit` of them. */
  slotsOf(iccid: string, limit?: number): BankSlot[] {
    return this.#byIccid.get(iccid, limit).map(({ bank }) => bank);
  }

  /** A card that has shown this ICCID since it was put in, whatever it shows now. */
  cardThatShowed(iccid: string): SlotRecord | undefined {
    return this.#byShownIccid.get(iccid, 1)[0];
  }

  /** The cards that a client has. A bankd of level 1 does not say who has its cards. */
  usedBy(client: ClientSlot): SlotRecord[] {
    return this.#byUser.get(clientMapId(client));
  }

  /** Whether this client has the slot's card, and got it under this ICCID. */
  isServedAs(slot: BankSlot, client: ClientSlot, iccid: string): boolean {
    const report = this.report(slot);
    if (!report?.inUse || (report.user && !sameClientSlot(report.user, client))) return false;
    return (report.servedAs ?? report.iccid) === iccid;
  }

  /** A known ICCID that is `iccid` with one last digit more or less: labels may omit that digit. */
  nearMatch(iccid: string): string | undefined {
    const longer = [..."0123456789"].map((digit) => iccid + digit);
    return [...longer, iccid.slice(0, -1)].find((other) => this.countOf(other) > 0);
  }

  /** How many cards have this ICCID. */
  countOf(iccid: string): number {
    return this.#byIccid.count(iccid);
  }

  isDuplicate(iccid: string): boolean {
    return this.countOf(iccid) > 1;
  }

  /** Whether another card has the ICCID of the one in this slot. */
  hasTwin(slot: BankSlot): boolean {
    const iccid = this.iccidAt(slot);
    return iccid !== undefined && this.knowsBank(slot.bankId) && this.isDuplicate(iccid);
  }

  /** Whether the bank is connected and has reported every slot. */
  knowsBank(bankId: number): boolean {
    return this.#banks.get(bankId)?.isComplete ?? false;
  }

  /**
   * Takes a report that arrived at `time`, in milliseconds since 1970. Returns the ICCIDs whose maps
   * may have to move, as `complete` and `forget` do.
   */
  update(bankId: number, report: CardReport, time: number): string[] {
    const { records, isComplete } = this.#cardsOf(bankId);
    const old = records.get(report.slotNr), record = nextRecord(old, report, bankId, time);
    records.set(report.slotNr, record);
    if (!isComplete) return [];
    const iccids = [...old ? this.#index("delete", old) : [], ...this.#index("add", record)];
    return old && placementOf(old) === placementOf(record) ? [] : iccids;
  }

  /** The bankd has ended the slot's map, so what it last counted is of a session that is over. */
  endSession(slot: BankSlot): void {
    const record = this.report(slot);
    if (record?.commands) Object.assign(record, { commands: 0, authenticated: false });
  }

  /** Notes that a bank has reported every slot, so that its cards can be found. */
  complete(bankId: number): string[] {
    const cards = this.#cardsOf(bankId);
    cards.isComplete = true;
    return [...cards.records.values()].flatMap((record) => this.#index("add", record));
  }

  /** Drops a bank that has left. */
  forget(bankId: number): string[] {
    const { records } = this.#cardsOf(bankId);
    this.#banks.delete(bankId);
    return [...records.values()].flatMap((record) => this.#index("delete", record));
  }

  #cardsOf(bankId: number): BankCards {
    const cards = this.#banks.get(bankId) ?? { records: new Map(), isComplete: false };
    this.#banks.set(bankId, cards);
    return cards;
  }

  /** Enters a record in the indexes or takes it out, and returns the ICCIDs that it has shown. */
  #index(action: "add" | "delete", record: SlotRecord): string[] {
    if (record.iccid !== undefined) this.#byIccid[action](record.iccid, record);
    if (record.user) this.#byUser[action](clientMapId(record.user), record);
    for (const iccid of record.shownIccids) this.#byShownIccid[action](iccid, record);
    return record.shownIccids;
  }
}

function nextRecord(
  old: SlotRecord | undefined,
  report: CardReport,
  bankId: number,
  time: number,
): SlotRecord {
  const { slotNr, present, servedAs, eid, authenticatedSecondsAgo: age } = report;
  const iccid = present === false ? undefined : report.iccid;
  const isSameCard = old?.present && present && (!old.eid || !eid || old.eid === eid);
  const current = [servedAs, iccid].filter((each) => each !== undefined);
  const former = isSameCard ? old.shownIccids.slice(-MAX_FORMER_ICCIDS) : [];
  let authenticatedAt = age === undefined ? undefined : time - age * 1000;
  const isSameTime = old?.authenticatedAt && authenticatedAt &&
    old.authenticated === report.authenticated &&
    Math.abs(authenticatedAt - old.authenticatedAt) < AGE_TOLERANCE_MS;
  if (isSameTime) authenticatedAt = old.authenticatedAt;
  const shownIccids = [...new Set([...former, ...current])];
  return { ...report, bank: { bankId, slotNr }, iccid, authenticatedAt, shownIccids };
}

/** The parts of a record that decide which map gets the slot, as a text to compare. */
function placementOf({ iccid, servedAs, inUse, user, shownIccids }: SlotRecord): string {
  return [iccid, servedAs, inUse, user && clientMapId(user), shownIccids].join();
}
