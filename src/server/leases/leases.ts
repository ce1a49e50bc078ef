// Lends cards to jobs, and keeps the queue of those that wait.
//
// A lease is a map by ICCID, so the table's rules keep a card from being lent twice. Only its id can
// renew or return it, and each lease has a new id, so a late return finds nothing. Each has a timer
// that only a renewal restarts, so a dead job's card comes back.

import { cardMatcher, type Condition } from "../../api/labels.ts";
import { getLog } from "../../log/log.ts";
import type { OpenProblem } from "../../problems/problem_set.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { clientMapId } from "../../rspro/slot_map.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { printable } from "../../text/printable.ts";
import type { Clock, Timer } from "../../time/clock.ts";
import type { SlotRecord } from "../cards/inventory.ts";
import type { History } from "../history/history.ts";
import { holderName } from "../maps/allocator.ts";
import type { Assignment, Entry } from "../maps/map_table.ts";
import { Refusal } from "../refusal.ts";
import type { SiteView } from "../site_view.ts";
import { SaveError } from "../state/state_file.ts";
import type { Touched } from "../touched.ts";
import type { CardPool, CardTest, FreeCard } from "./card_pool.ts";

export const MAX_WAITERS = 4096;
/** Even a job that will not wait is held this long while a card is let go of, or a bank reconnects. */
export const BRIEF_WAIT_MS = 2000;
/** How often a job whose cards are unknown is looked at again, while banks are still expected. */
const RECHECK_MS = 250;
const log = getLog("DSLOTMAP");

/** What a job asks for. */
export interface Job {
  client: ClientSlot;
  where: Condition[];
  owner: string;
  /** In seconds, like `wait`. */
  ttl: number;
  wait: number;
  /** How long it has been in the queue already, if it asks again after a restart of the server. */
  waited?: number;
  /** The address that asked. */
  by?: string;
}

/** Gets a job's lease, or a Refusal or SaveError. */
export type LeaseCallback = (outcome: Entry | Error) => void;

export interface LeasesOptions {
  site: SiteView;
  pool: CardPool;
  history: History;
  clock: Clock;
  /** Makes an id that cannot be guessed. */
  newId(): string;
  /** Whether a bank is about to report cards that are not known yet. */
  expectsCards(): boolean;
  /** Has the site follow a change, which leads to a call of `update`. */
  onChange(): void;
}

interface Waiter extends Job {
  cameAt: number;
  test: CardTest;
  callback: LeaseCallback;
  /** Whether it has been offered every card, and so needs only to see those that change. */
  hasSeenAll: boolean;
  deadline?: Timer;
  recheck?: Timer;
}

export class Leases {
  readonly #options: LeasesOptions;
  readonly #site: SiteView;
  /** In the order in which they came. */
  #waiters = new Set<Waiter>();
  readonly #expiries = new Map<Entry, Timer>();
  /** By client, the assignment of its last lease. */
  readonly #lastAssignments = new Map<number, Assignment | undefined>();
  /** The problems that a wrong PIN has caused, by their place and code. */
  readonly #pinProblems = new Map<string, OpenProblem>();

  /** The leases that the table has restored start their `ttl` again. */
  constructor(options: LeasesOptions) {
    const { table, problems } = this.#site = options.site;
    this.#options = options;
    for (const entry of table.leases()) this.#startTtl(entry);
    problems.watch((change, problem) => {
      if (problem.code !== "wrongPin" && problem.code !== "pinBlocked") return;
      const key = `${problem.where} ${problem.code}`;
      if (change === "went") this.#pinProblems.delete(key);
      else this.#pinProblems.set(key, problem);
    });
  }

  /** How many jobs wait. */
  get waiting(): number {
    return this.#waiters.size;
  }

  /** Calls back once, perhaps at once. Disposing of the result takes the job out of the queue. */
  request(job: Job, callback: LeaseCallback): Disposable {
    const cameAt = this.#options.clock.now() - (job.waited ?? 0) * 1000;
    const waiter: Waiter = {
      ...job,
      cameAt,
      test: cardMatcher(job.where),
      callback,
      hasSeenAll: false,
    };
    this.#waiters.add(waiter);
    if (job.waited) this.#waiters = new Set([...this.#waiters].sort((a, b) => a.cameAt - b.cameAt));
    // The earlier waiters have been offered every card that is free, so this one overtakes nobody.
    this.#offer(waiter, []);
    if (this.#waiters.has(waiter)) this.#queue(waiter);
    this.#options.onChange();
    return { [Symbol.dispose]: () => this.#leave(waiter) };
  }

  /** Starts a lease's `ttl` again. Throws Refusal. */
  renew(id: string): Entry {
    const entry = this.#find(id);
    this.#startTtl(entry);
    return entry;
  }

  /** Ends a lease for its holder. Throws Refusal. */
  giveBack(id: string, by?: string): Entry {
    const entry = this.#find(id);
    this.#end(entry, "was returned", by);
    return entry;
  }

  /** Call this when something else has removed a map that may be a lease. */
  onRemoved(entry: Entry): void {
    this.#expiries.get(entry)?.cancel();
    this.#expiries.delete(entry);
    if (entry.lease) this.#lastAssignments.set(clientMapId(entry.map.client), entry.assignment);
  }

  /** Serves the waiters, in order, as far as what was touched allows. */
  update(touched: Touched): void {
    if (this.#waiters.size === 0) return;
    const { inventory } = this.#site;
    const changed = [...touched.slots.values()]
      .flatMap((slot) => inventory.knowsBank(slot.bankId) && inventory.report(slot) || []);
    for (const waiter of this.#waiters) this.#offer(waiter, changed);
  }

  /** Stops the timers, and leaves the waiters without an answer. */
  close(): void {
    for (const waiter of this.#waiters) this.#leave(waiter);
    for (const timer of this.#expiries.values()) timer.cancel();
  }

  #queue(waiter: Waiter): void {
    const { clock, pool, expectsCards } = this.#options;
    if (this.#waiters.size > MAX_WAITERS) {
      return this.#answer(
        waiter,
        new Refusal("unavailable", `${MAX_WAITERS} jobs are waiting already`),
      );
    }
    const checkKnown = (): void => {
      if (pool.knowsMatch(waiter.test)) return;
      if (expectsCards()) waiter.recheck = clock.after(RECHECK_MS, checkKnown);
      else this.#answer(waiter, noMatch(waiter));
    };
    checkKnown();
    if (!this.#waiters.has(waiter)) return;
    let waitMs = waiter.wait * 1000;
    if (waitMs < BRIEF_WAIT_MS) {
      const { refusal, isBrief } = this.#whyNot(waiter);
      if (isBrief) waitMs = BRIEF_WAIT_MS;
      else if (waitMs === 0) return this.#answer(waiter, refusal);
    }
    waiter.deadline = clock.after(waitMs, () => this.#answer(waiter, this.#whyNot(waiter).refusal));
  }

  #offer(waiter: Waiter, changed: SlotRecord[]): void {
    const { table, inventory } = this.#site;
    const wrongPin = this.#wrongPinOf(waiter.client);
    if (wrongPin) return this.#answer(waiter, wrongPin);
    if (table.ofClient(waiter.client) || this.#slotStillHeld(waiter.client)) {
      waiter.hasSeenAll = false;
      return;
    }
    const card = this.#options.pool.choose(
      waiter.test,
      waiter.hasSeenAll ? changed : inventory.all(),
    );
    waiter.hasSeenAll = true;
    if (card) this.#answer(waiter, this.#lend(waiter, card));
  }

  #lend({ client, owner, ttl, by }: Job, { iccid, slot }: FreeCard): Entry | Error {
    const { pool, history, newId } = this.#options, { allocator } = this.#site;
    const entry = { map: { iccid, client }, lease: { id: newId(), owner, ttl } };
    try {
      allocator.checkRoom(1);
      pool.take(iccid, (write) => allocator.lend(entry, slot, [write]));
    } catch (error) {
      if (error instanceof SaveError || error instanceof Refusal) return error;
      throw error;
    }
    this.#startTtl(entry);
    history.mapAdded(entry, by);
    return entry;
  }

  /**
   * The slot of a card that a client without a map has yet to let go of. Until it has, it may turn
   * out to have sent a wrong PIN, and a later job could overtake one that waits for that card.
   */
  #slotStillHeld(client: ClientSlot): BankSlot | undefined {
    const { inventory, banks } = this.#site, last = this.#lastAssignments.get(clientMapId(client));
    const isEnding = last?.announced && banks.get(last.bank.bankId)?.isRemoving(last.bank.slotNr);
    return isEnding ? last.bank : inventory.usedBy(client)[0]?.bank;
  }

  #wrongPinOf(client: ClientSlot): Refusal | undefined {
    if (this.#pinProblems.size === 0) return undefined;
    const name = clientSlotName(client);
    const where = this.#pinProblems.values().find(({ causedBy }) => causedBy === name)?.where;
    if (where === undefined) return undefined;
    const text = `${name} has sent the card in ${where} a wrong PIN, and gets no other card. ` +
      `Correct its PIN, and then run "osmo-remsim forget ${where}"`;
    return new Refusal("conflict", text, "wrongPin");
  }

  /** Why a waiter has no lease yet, and whether that is about to change. */
  #whyNot(waiter: Waiter): { refusal: Refusal; isBrief: boolean } {
    const { pool, expectsCards } = this.#options, { table } = this.#site;
    if (!pool.knowsMatch(waiter.test)) return { refusal: noMatch(waiter), isBrief: expectsCards() };
    const holder = table.ofClient(waiter.client), used = this.#slotStillHeld(waiter.client);
    if (holder || used) {
      const why = holder
        ? `is taken by ${holderName(holder)}`
        : `still has the card in ${bankSlotName(used!)}`;
      const refusal = new Refusal(
        "conflict",
        `${clientSlotName(waiter.client)} ${why}`,
        "clientTaken",
      );
      return { refusal, isBrief: !holder };
    }
    const { text, isBrief } = pool.explain(waiter.test);
    const refusal = new Refusal("conflict", `No matching card is free: ${text}`, "noneFree");
    return { refusal, isBrief: isBrief || expectsCards() };
  }

  #answer(waiter: Waiter, outcome: Entry | Error): void {
    this.#leave(waiter);
    waiter.callback(outcome);
  }

  #leave(waiter: Waiter): void {
    this.#waiters.delete(waiter);
    waiter.deadline?.cancel();
    waiter.recheck?.cancel();
  }

  #find(id: string): Entry {
    const entry = this.#site.table.ofLease(id);
    if (!entry) throw new Refusal("missing", "There is no lease with this id; it may have ended");
    return entry;
  }

  #startTtl(entry: Entry): void {
    const { ttl } = entry.lease!;
    this.#expiries.get(entry)?.cancel();
    const expire = (): void => {
      log.notice(`Ending ${holderName(entry)}: it was not renewed for ${ttl} s`);
      this.#end(entry, "ran out");
    };
    this.#expiries.set(entry, this.#options.clock.after(ttl * 1000, expire));
  }

  #end(entry: Entry, how: string, by?: string): void {
    this.#options.history.mapRemoved(entry, by, how);
    this.#site.allocator.apply({ removed: [entry], added: [] });
    this.onRemoved(entry);
    this.#options.onChange();
  }
}

function noMatch({ where }: Job): Refusal {
  const wanted = where.map(([key, value]) => `${key}=${printable(value)}`).join(" and ");
  return new Refusal(
    "missing",
    wanted ? `No known card has ${wanted}` : "The server knows no card",
    "noMatch",
  );
}
