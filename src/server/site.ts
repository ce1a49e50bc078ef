// The server's state, and how its parts follow each other.
//
// An event changes the table, the inventory, the labels or the peers, which note what they touched.
// Whoever handled the event then calls `update`, which derives the problems of those places again,
// tells the bankds whether a card is wanted, and serves the jobs that wait.

import type { ProblemSet } from "../problems/problem_set.ts";
import type { Clock } from "../time/clock.ts";
import { Inventory } from "./cards/inventory.ts";
import { LabelTable } from "./cards/label_table.ts";
import { WantedCards } from "./cards/wanted_cards.ts";
import type { Store } from "./database/store.ts";
import { History } from "./history/history.ts";
import { CardPool } from "./leases/card_pool.ts";
import { Leases } from "./leases/leases.ts";
import { Allocator } from "./maps/allocator.ts";
import { MapDelivery } from "./maps/map_delivery.ts";
import { MapTable } from "./maps/map_table.ts";
import type { BankPeer } from "./peers/bank_peer.ts";
import type { ClientPeer } from "./peers/client_peer.ts";
import { ExpectedBanks } from "./peers/expected_banks.ts";
import { RememberedPeers } from "./peers/remembered_peers.ts";
import { parseBankSlotName } from "./place.ts";
import { AWAY_MS, CARD_GRACE_MS, DerivedProblems } from "./problems/derived_problems.ts";
import type { SiteView } from "./site_view.ts";
import type { StateFile } from "./state/state_file.ts";
import { Touched } from "./touched.ts";

export interface SiteOptions {
  stateFile: StateFile | undefined;
  store: Store;
  problems: ProblemSet;
  clock: Clock;
  /** The port of a bankd that advertises none. */
  bankdPort(): number;
  /** Makes the id of a lease. */
  newLeaseId(): string;
}

export class Site implements SiteView {
  readonly touched: Touched = new Touched();
  readonly inventory: Inventory = new Inventory();
  readonly store: Store;
  readonly problems: ProblemSet;
  readonly clock: Clock;
  readonly table: MapTable;
  readonly labels: LabelTable;
  readonly remembered: RememberedPeers;
  readonly delivery: MapDelivery;
  readonly allocator: Allocator;
  readonly history: History;
  readonly expectedBanks: ExpectedBanks;
  readonly leases: Leases;
  readonly #derived: DerivedProblems = new DerivedProblems(this);
  readonly #wanted: WantedCards = new WantedCards(this);
  readonly #watchers = new Set<() => void>();

  constructor({ stateFile, store, problems, clock, bankdPort, newLeaseId }: SiteOptions) {
    const mapsPersist = stateFile !== undefined && stateFile.found !== "nothing";
    this.store = store;
    this.problems = problems;
    this.clock = clock;
    const table = this.table = new MapTable(stateFile, store, this.touched);
    this.labels = new LabelTable(store, this.touched);
    this.remembered = new RememberedPeers(store, this.touched);
    this.delivery = new MapDelivery({
      table,
      mapsPersist,
      isRestored: stateFile?.found === "file",
      bankdPort,
    });
    this.allocator = new Allocator(table, this.inventory, this.delivery);
    this.history = new History(this, store, clock);
    this.expectedBanks = new ExpectedBanks(clock, (bankId) => {
      this.allocator.followBank(bankId);
      this.update();
    });
    this.leases = new Leases({
      site: this,
      pool: new CardPool(this, store, mapsPersist),
      history: this.history,
      clock,
      newId: newLeaseId,
      expectsCards: () => this.expectedBanks.size > 0,
      onChange: () => this.update(),
    });
    for (const problem of problems.list()) this.history.problem("came", problem);
    problems.watch((change, problem) => {
      this.history.problem(change, problem);
      const slot = parseBankSlotName(problem.where);
      if (slot && change === "went") this.touched.slot(slot);
    });
    for (const bankId of this.touched.bankIds) this.expectedBanks.onLeft(bankId);
    this.update(AWAY_MS);
  }

  get clients(): ReadonlyMap<string, ClientPeer> {
    return this.delivery.clients;
  }

  get banks(): ReadonlyMap<number, BankPeer> {
    return this.delivery.banks;
  }

  /** Follows what was touched. A new problem with a card shows once it has stood for `graceMs`. */
  update(graceMs: number = CARD_GRACE_MS): void {
    while (!this.touched.isEmpty) {
      const touched = this.touched.take();
      this.#addDependents(touched);
      this.#derived.update(touched, graceMs);
      this.#wanted.update(touched);
      this.leases.update(touched);
    }
    for (const watcher of this.#watchers) watcher();
  }

  /** Calls `watcher` at the end of each update. */
  watch(watcher: () => void): Disposable {
    this.#watchers.add(watcher);
    return { [Symbol.dispose]: () => this.#watchers.delete(watcher) };
  }

  /** Stops the timers. */
  close(): void {
    this.leases.close();
    this.expectedBanks.close();
  }

  /** An ICCID touches the slots that have it, and both touch the client of that card's map. */
  #addDependents(touched: Touched): void {
    const { inventory, table } = this;
    const inSlots = [...touched.slots.values()].flatMap((slot) => inventory.iccidAt(slot) ?? []);
    for (const iccid of [...touched.iccids, ...inSlots]) {
      const entry = table.ofIccid(iccid);
      if (entry) touched.client(entry.map.client);
    }
    for (const iccid of touched.iccids) {
      inventory.slotsOf(iccid).forEach((slot) => touched.slot(slot));
      const former = inventory.cardThatShowed(iccid);
      if (former) touched.slot(former.bank);
    }
  }
}
