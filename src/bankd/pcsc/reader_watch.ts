import { PCSC, PcscContext, PcscError, type ReaderStatus } from "../../../ffi/pcsc/pcsclite.ts";
import { getLog } from "../../log/log.ts";
import { type Clock, sleep } from "../../time/clock.ts";
import { MissedSwaps } from "./missed_swaps.ts";

/** With pcscd's own 400 ms, a pulled card is noticed well within a second. */
const LOOK_INTERVAL_MS = 250;
const log = getLog("DMAIN");

/** A reader's status, with a number that is new for each card that may be another. */
export interface SeenReader extends ReaderStatus {
  insertion: number | undefined;
}

/**
 * Keeps track of pcscd's readers and of the cards that come and go, without touching a card.
 *
 * It asks at intervals rather than waiting in SCardGetStatusChange, so that `look` can use the same
 * context at any moment. That matters: only a context that is older than a restart of pcscd can tell
 * that the counts of events have begun again.
 */
export class ReaderWatch {
  /** By name, in pcscd's order. Empty while pcscd cannot be reached. */
  readers = new Map<string, SeenReader>();
  /** Why pcscd cannot be reached, if so. */
  failure: string | undefined;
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
      while (!await this.#readStatuses(this.#context)) log.debug("A reader left during a look");
      if (this.failure) log.info("Reached pcscd");
      this.failure = undefined;
    } catch (error) {
      if (!(error instanceof PcscError)) throw error;
      if (!this.failure) log.error(error.message);
      this.failure = error.message;
      this.readers = new Map();
      this.#slow.clear();
      await this.#context?.close();
      this.#context = undefined;
    }
  }

  /** False if a reader was unplugged between the two calls that this takes. */
  async #readStatuses(context: PcscContext): Promise<boolean> {
    const names = await context.listReaders();
    for (const name of this.#slow) if (!names.includes(name)) this.#slow.delete(name);
    const asked = names.filter((name) => !this.#slow.has(name));
    let statuses: ReaderStatus[];
    try {
      statuses = await context.statuses(asked);
    } catch (error) {
      if (error instanceof PcscError && error.code === PCSC.SCARD_E_UNKNOWN_READER) return false;
      throw error;
    }
    const fresh = new Map(asked.map((name, at) => [name, this.#follow(name, statuses[at])]));
    this.readers = new Map(names.map((name) => [name, fresh.get(name) ?? this.readers.get(name)!]));
    return true;
  }

  #follow(name: string, now: ReaderStatus): SeenReader {
    const before = this.readers.get(name);
    this.#missedSwaps.note(name, before, now);
    if (now.card === "absent") return { ...now, insertion: undefined };
    if (now.atr.length === 0) this.#slow.add(name);
    // A card that falls mute may have been swapped while pcscd was switching its power.
    const isSame = before?.insertion !== undefined && before.events === now.events &&
      (now.card !== "mute" || before.card === "mute");
    return { ...now, insertion: isSame ? before.insertion : ++this.#insertions };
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
