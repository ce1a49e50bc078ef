import {
  hasCode,
  PCSC,
  PcscContext,
  PcscError,
  type ReaderStatus,
} from "../../../ffi/pcsc/pcsclite.ts";
import { getLog } from "../../log/log.ts";
import { type Clock, sleep } from "../../time/clock.ts";
import { MissedSwaps } from "./missed_swaps.ts";

/** How often pcscd is polled. With pcscd's own 400 ms, a pulled card is noticed well within a second. */
const LOOK_INTERVAL_MS = 250;
const log = getLog("DMAIN");

/** A reader's status, with a number that is new for each card that may be another. */
export interface SeenReader extends ReaderStatus {
  insertion: number | undefined;
  /** Whether another program holds the card, and the bankd does not. */
  isBusy: boolean;
}

/**
 * Keeps track of pcscd's readers and of the cards that come and go, without touching a card.
 *
 * It asks at intervals rather than waiting in SCardGetStatusChange, so that `look` can use the same
 * context at any moment. That matters: only a context that is older than a restart of pcscd can tell
 * that the counts of events have begun again.
 */
export class ReaderWatch {
  /** The readers by name, in pcscd's order. Empty while pcscd cannot be reached. */
  readers = new Map<string, SeenReader>();
  /** Why pcscd cannot be reached, if so. */
  failure: PcscError | undefined;
  /** Whether pcscd has as many readers as it can take. */
  isFull = false;
  readonly #clock: Clock;
  readonly #onLook: () => void;
  readonly #missedSwaps: MissedSwaps;
  /**
   * Readers whose card gave no ATR. libpcsclite sleeps 400 ms in every call for each of those, so a
   * loop of their own watches them until they change.
   */
  readonly #slow = new Set<string>();
  /** Slow readers that the next look is to include all the same. */
  readonly #urgent = new Set<string>();
  /** The bankd's own connections to cards, each with its reader. */
  readonly #holds = new Set<{ reader: string }>();
  /** The readers that the bankd has held at some time since the present look began. */
  #held = new Set<string>();
  #context: PcscContext | undefined;
  #insertions = 0;
  #lastLook: Promise<void> = Promise.resolve();
  #nextLook: Promise<void> | undefined;
  #isClosed = false;

  /** Starts watching. `onLook` is called each time that `readers` has been renewed. */
  constructor(clock: Clock, onLook: () => void) {
    this.#clock = clock;
    this.#onLook = onLook;
    this.#missedSwaps = new MissedSwaps(clock);
    this.#repeat(() => this.look());
    this.#repeat(() => this.#missedSwaps.mend());
    this.#repeat(() => this.#lookAtSlowReaders());
  }

  /** Resolves after a look that began after this call. It includes `reader`, even if that is slow. */
  look(reader?: string): Promise<void> {
    if (reader !== undefined) this.#urgent.add(reader);
    return this.#nextLook ??= this.#lastLook = this.#lastLook.then(async () => {
      this.#nextLook = undefined;
      for (const name of this.#urgent) this.#slow.delete(name);
      this.#urgent.clear();
      await this.#renew();
      if (!this.#isClosed) this.#onLook();
    });
  }

  /** Marks a connection to a card as the bankd's own, until the returned function is called. */
  hold(reader: string): () => void {
    const hold = { reader };
    this.#holds.add(hold);
    this.#held.add(reader);
    return () => this.#holds.delete(hold);
  }

  close(): void {
    this.#isClosed = true;
    this.#lastLook.then(() => this.#context?.close());
  }

  async #repeat(work: () => Promise<void>): Promise<void> {
    while (!this.#isClosed) {
      await work();
      await sleep(LOOK_INTERVAL_MS, this.#clock);
    }
  }

  async #renew(): Promise<void> {
    try {
      this.#context ??= await PcscContext.open();
      await this.#readStatuses(this.#context);
      if (this.failure) log.info("Reached pcscd");
      this.failure = undefined;
    } catch (error) {
      if (!(error instanceof PcscError)) throw error;
      if (!this.failure) log.error(error.message);
      this.failure = error;
      this.readers = new Map();
      this.#slow.clear();
      await this.#context?.close();
      this.#context = undefined;
    }
  }

  async #readStatuses(context: PcscContext): Promise<void> {
    this.#held = new Set([...this.#holds].map(({ reader }) => reader));
    const names = await context.listReaders();
    if (names.length !== this.readers.size) this.isFull = await context.isFull(names);
    for (const name of this.#slow) if (!names.includes(name)) this.#slow.delete(name);
    const slow = new Set(this.#slow);
    const statuses = await statusesOf(context, names.filter((name) => !slow.has(name)));
    this.readers = new Map(names.flatMap((name): [string, SeenReader][] => {
      const status = statuses.get(name);
      const seen = slow.has(name) ? this.readers.get(name) : status && this.#follow(name, status);
      return seen ? [[name, seen]] : [];
    }));
  }

  #follow(name: string, now: ReaderStatus): SeenReader {
    const before = this.readers.get(name);
    this.#missedSwaps.note(name, before, now);
    if (now.card === "absent") return { ...now, insertion: undefined, isBusy: false };
    if (now.atr.length === 0) this.#slow.add(name);
    // A card that falls mute may have been swapped while pcscd was switching its power.
    const isSame = before?.insertion !== undefined && before.events === now.events &&
      (now.card !== "mute" || before.card === "mute");
    const isBusy = now.use !== "free" && !this.#held.has(name);
    return { ...now, isBusy, insertion: isSame ? before.insertion : ++this.#insertions };
  }

  async #lookAtSlowReaders(): Promise<void> {
    const names = [...this.#slow];
    if (names.length === 0) return;
    let context: PcscContext | undefined;
    try {
      context = await PcscContext.open();
      (await context.statuses(names)).forEach(({ card, atr, events }, at) => {
        const before = this.readers.get(names[at]);
        const hasChanged = card !== before?.card || events !== before.events || atr.length > 0;
        if (hasChanged) this.#slow.delete(names[at]);
      });
    } catch (error) {
      // The other loop notices a lost reader or a lost pcscd too, and deals with it.
      if (!(error instanceof PcscError)) throw error;
    } finally {
      await context?.close();
    }
  }
}

/** The status of each reader, by name. One that was unplugged since it was listed is left out. */
async function statusesOf(
  context: PcscContext,
  names: string[],
): Promise<Map<string, ReaderStatus>> {
  try {
    return new Map((await context.statuses(names)).map((status, at) => [names[at], status]));
  } catch (error) {
    if (!hasCode(error, PCSC.SCARD_E_UNKNOWN_READER)) throw error;
    if (names.length === 1) return new Map();
    const each = await Promise.all(names.map((name) => statusesOf(context, [name])));
    return new Map(each.flatMap((found) => [...found]));
  }
}
