// Which card a job gets, and what to tell it if there is none.

import { DISABLED_KEY, type LabelledCard } from "../../api/labels.ts";
import type { BankSlot } from "../../rspro/messages.ts";
import type { IccidMap } from "../../rspro/slot_map.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { printable } from "../../text/printable.ts";
import type { SlotRecord } from "../cards/inventory.ts";
import type { Store, Write } from "../database/store.ts";
import { holderName } from "../maps/allocator.ts";
import type { SiteView } from "../site_view.ts";

/** A refusal names at most this many cards. */
const MAX_CARDS_NAMED = 5;

/** Whether a card is one that a job asks for. */
export type CardTest = (card: LabelledCard) => boolean;

/** A card that can be lent. */
export interface FreeCard {
  iccid: string;
  slot: BankSlot;
}

/** Why a card cannot be lent. The text is made only for the few cards that a refusal names. */
interface Obstacle {
  text(): string;
  /** The card's last client is letting go of it. */
  isBrief?: boolean;
}

export class CardPool {
  readonly #site: SiteView;
  readonly #mapsPersist: boolean;
  /** By ICCID, the number of the lease that a card was last lent in. */
  readonly #turns: Map<string, number>;
  #lastTurn: number;

  /** `mapsPersist` says whether the server has a state file. */
  constructor(site: SiteView, store: Store, mapsPersist: boolean) {
    this.#site = site;
    this.#mapsPersist = mapsPersist;
    this.#turns = new Map(store.rows("lendings").map(({ key, turn }) => [key, turn]));
    this.#lastTurn = this.#turns.values().reduce((a, b) => Math.max(a, b), 0);
  }

  /** Of the free cards among `records` that pass `test`, the one that was lent longest ago. */
  choose(test: CardTest, records: SlotRecord[]): FreeCard | undefined {
    let best: FreeCard | undefined, bestTurn = Infinity;
    for (const record of records) {
      const { iccid, bank: slot } = record;
      const turn = iccid === undefined ? Infinity : this.#turns.get(iccid) ?? 0;
      if (turn >= bestTurn || !test(this.#labelled(record)) || this.#obstacle(record)) continue;
      best = { iccid: iccid!, slot };
      bestTurn = turn;
    }
    return best;
  }

  /** Calls `lend` with the write that puts this card last in line, and keeps that unless it throws. */
  take(iccid: string, lend: (write: Write) => void): void {
    const turn = this.#lastTurn + 1;
    lend({ table: "lendings", key: iccid, row: { turn } });
    this.#turns.set(iccid, this.#lastTurn = turn);
  }

  /** Whether any card passes `test`, be it in a bank or only labelled or mapped. */
  knowsMatch(test: CardTest): boolean {
    return !this.#matches(test).next().done;
  }

  /** What keeps the cards that pass `test` from being lent, and whether that is about to end for one. */
  explain(test: CardTest): { text: string; isBrief: boolean } {
    const matches = [...this.#matches(test)];
    const named = matches.slice(0, MAX_CARDS_NAMED)
      .map(([iccid, obstacle]) => `${iccid} ${obstacle?.text() ?? "is free"}`);
    if (matches.length > named.length) named.push(`and ${matches.length - named.length} more`);
    return { text: named.join("; "), isBrief: matches.some(([, obstacle]) => obstacle?.isBrief) };
  }

  *#matches(test: CardTest): Generator<[iccid: string, Obstacle | undefined]> {
    const { inventory, labels, table } = this.#site;
    const inBanks = new Set<string>();
    for (const record of inventory.all()) {
      const iccid = record.iccid ?? record.shownIccids.at(-1);
      if (iccid === undefined) continue;
      inBanks.add(iccid);
      if (test(this.#labelled(record, iccid))) yield [iccid, this.#obstacle(record)];
    }
    const leased = table.leases().map(({ map }) => (map as IccidMap).iccid);
    for (const iccid of new Set([...labels.all.keys(), ...leased])) {
      if (inBanks.has(iccid) || !test({ iccid, labels: labels.of(iccid) })) continue;
      const holder = table.ofIccid(iccid);
      yield [iccid, {
        text: () => holder ? `is taken by ${holderName(holder)}` : "is in no connected bank",
      }];
    }
  }

  #labelled({ iccid: shown, imsi, bank }: SlotRecord, iccid = shown): LabelledCard {
    return { iccid: iccid ?? null, imsi, bank, labels: this.#site.labels.of(iccid) };
  }

  #obstacle({ bank: slot, iccid, shownIccids, inUse, user }: SlotRecord): Obstacle | undefined {
    const { table, labels, problems, inventory, banks } = this.#site;
    // A job that has switched its eSIM's profile still has that card.
    const holder = table.ofSlot(slot) ?? (iccid === undefined ? undefined : table.ofIccid(iccid)) ??
      shownIccids.map((former) => table.ofIccid(former)).find((entry) => entry?.lease);
    if (holder) return { text: () => `is taken by ${holderName(holder)}` };
    const disabled = labels.of(iccid)[DISABLED_KEY];
    if (disabled !== undefined) return { text: () => `is disabled: ${printable(disabled)}` };
    const [problem] = problems.list(bankSlotName(slot));
    if (problem) return { text: () => `has the problem ${problem.code}` };
    if (inventory.hasTwin(slot)) return { text: () => "has the problem duplicateCard" };
    // The bankd reports a wrong PIN of the last client before it reports the card as unused.
    const bank = banks.get(slot.bankId)!;
    if (inUse || bank.isRemoving(slot.slotNr)) {
      return { text: () => `is in use${user ? ` by ${clientSlotName(user)}` : ""}`, isBrief: true };
    }
    if (iccid === undefined) return { text: () => "does not show its ICCID now", isBrief: true };
    // After a restart, nothing would tell this server that the bankd's map was a lease.
    if (!bank.knowsLevel2 && !this.#mapsPersist) {
      return {
        text: () => "is in an older bankd, whose cards only a server with a state file lends",
      };
    }
  }
}
