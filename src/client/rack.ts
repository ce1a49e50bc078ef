import { getLog } from "../log/log.ts";

interface Stoppable {
  stop(): Promise<void>;
}

/** A slot as a configuration describes it. */
export interface Plan<Slot> {
  /** Such as `C0:1`; unique in the rack. */
  name: string;
  /** Equal for two plans exactly when they describe the same slot. */
  fingerprint: string;
  /** What the configuration says of the board's interface, such as its path and its number. */
  board: Record<string, string | number | undefined>;
  start(): Slot;
}

/** How many slots a new configuration left alone, started and stopped. */
export interface Changes {
  kept: number;
  started: number;
  stopped: number;
}

interface Entry<Slot> {
  plan: Plan<Slot>;
  /** Missing while it waits for a slot that it replaces to stop. */
  running?: Slot;
}

/** Whether two slots have the same client id and number, or may be on the same USB interface. */
function conflicts(a: Plan<unknown>, b: Plan<unknown>): boolean {
  const differs = (key: string): boolean =>
    a.board[key] !== undefined && b.board[key] !== undefined && a.board[key] !== b.board[key];
  return a.name === b.name || !Object.keys(a.board).some(differs);
}

/** The slots of one process. A new configuration touches only those that it changes. */
export class Rack<Slot extends Stoppable> {
  #entries: Entry<Slot>[] = [];
  readonly #stopping = new Map<Promise<void>, Entry<Slot>>();
  #stopped = false;

  /** Makes the rack run exactly these slots, and counts the changes. */
  apply(plans: Plan<Slot>[]): Changes {
    if (this.#stopped) plans = [];
    const old = new Map(this.#entries.map((entry) => [entry.plan.fingerprint, entry]));
    const fresh: Entry<Slot>[] = [];
    this.#entries = plans.map((plan) => {
      const entry = old.get(plan.fingerprint) ?? { plan };
      if (!old.delete(plan.fingerprint)) fresh.push(entry);
      return entry;
    });
    for (const entry of old.values()) this.#stop(entry);
    for (const entry of fresh) this.#start(entry);
    return { kept: plans.length - fresh.length, started: fresh.length, stopped: old.size };
  }

  /** The slots, in the order of the configuration. */
  slots(): Slot[] {
    return this.#entries.flatMap(({ plan, running }) => {
      // A slot that has not started yet is represented by the one that it replaces.
      running ??= [...this.#stopping.values()].find((old) => old.plan.name === plan.name)?.running;
      return running ? [running] : [];
    });
  }

  /** Stops every slot for good: a later `apply` starts none. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.apply([]);
    await Promise.all(this.#stopping.keys());
  }

  #stop({ plan, running }: Entry<Slot>): void {
    if (!running) return;
    getLog("DMAIN", plan.name).info("Stopping");
    const stopped: Promise<void> = running.stop().finally(() => this.#stopping.delete(stopped));
    this.#stopping.set(stopped, { plan, running });
  }

  // Wait for the old slot to stop: its request-sim-local script must not run after our
  // request-sim-remote.
  async #start(entry: Entry<Slot>): Promise<void> {
    const conflicting = [...this.#stopping].filter(([, { plan }]) => conflicts(plan, entry.plan));
    if (conflicting.length > 0) await Promise.all(conflicting.map(([stopped]) => stopped));
    if (this.#entries.includes(entry)) entry.running = entry.plan.start();
  }
}
