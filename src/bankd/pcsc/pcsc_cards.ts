import { loadPcsc } from "../../../ffi/pcsc/pcsclite.ts";
import { type Clock, systemClock } from "../../time/clock.ts";
import type { OpenCard, ReaderState, WatchReaders } from "../cards.ts";
import { powerCard } from "./power.ts";
import { ReaderWatch } from "./reader_watch.ts";
import type { ReaderRule } from "../slots_csv.ts";

export interface PcscCardsOptions {
  slotCount: number;
  /** The rule of each slot, by its number. */
  rules: Map<number, ReaderRule>;
  /** Let other programs use a card while a client has it. */
  shared: boolean;
  clock?: Clock;
}

/** The ATR is left out: it belongs to the insertion, although a reset may change it. */
function isSameState(a: ReaderState, b: ReaderState): boolean {
  return a.reader === b.reader && a.insertion === b.insertion && a.isBusy === b.isBusy &&
    a.noPcscd === b.noPcscd && a.noReader?.pattern === b.noReader?.pattern &&
    a.noReader?.isAtLimit === b.noReader?.isAtLimit;
}

/**
 * The cards in PC/SC readers. A slot takes the first reader that its rule matches, and keeps it for
 * as long as that reader is there and matches, whatever else is plugged in.
 */
export class PcscCards {
  readonly #options: PcscCardsOptions;
  #rules: Map<number, ReaderRule>;
  /** By slot, what was last reported. */
  readonly #states: ReaderState[] = [];
  #watch: ReaderWatch | undefined;

  /** Throws if libpcsclite is missing. */
  constructor(options: PcscCardsOptions) {
    loadPcsc();
    this.#options = options;
    this.#rules = options.rules;
  }

  /** Replaces the rules. Slots whose reader stays the same are not disturbed. */
  setRules(rules: Map<number, ReaderRule>): void {
    this.#rules = rules;
    this.#watch?.look();
  }

  readonly watchReaders: WatchReaders = (onChange) => {
    const { slotCount, clock = systemClock } = this.#options;
    const watch: ReaderWatch = this.#watch = new ReaderWatch(clock, () => {
      for (let slotNr = 0; slotNr < slotCount; slotNr++) {
        const before = this.#states.at(slotNr), state = this.#stateOf(slotNr, watch);
        if (!before || !isSameState(before, state)) onChange(slotNr, this.#states[slotNr] = state);
      }
    });
  };

  readonly openCard: OpenCard = async (slotNr, { alone }) => {
    const watch = this.#watch!;
    await watch.look();
    const { reader } = this.#states[slotNr];
    if (reader === undefined) throw new Error(this.#whyNoReader(slotNr, watch));
    return await powerCard(watch, reader, this.#options.shared && !alone);
  };

  close(): void {
    this.#watch?.close();
  }

  #stateOf(slotNr: number, watch: ReaderWatch): ReaderState {
    if (watch.failure) return { noPcscd: watch.failure.reason };
    const reader = this.#readerOf(slotNr, watch);
    if (reader === undefined) {
      const pattern = this.#rules.get(slotNr)?.source;
      return pattern === undefined ? {} : { noReader: { pattern, isAtLimit: watch.isFull } };
    }
    const { insertion, atr, isBusy } = watch.readers.get(reader)!;
    return { reader, insertion, atr, isBusy };
  }

  #readerOf(slotNr: number, { readers }: ReaderWatch): string | undefined {
    const pattern = this.#rules.get(slotNr)?.pattern;
    const kept = this.#states.at(slotNr)?.reader;
    if (!pattern) return undefined;
    if (kept !== undefined && readers.has(kept) && pattern.test(kept)) return kept;
    return readers.keys().find((name) => pattern.test(name));
  }

  #whyNoReader(slotNr: number, { readers, failure }: ReaderWatch): string {
    const rule = this.#rules.get(slotNr);
    if (!rule) return "The slots file names no reader for this slot";
    const found = [...readers.keys()].map((name) => `"${name}"`).join(", ") || "none";
    return failure?.message ?? `No reader matches "${rule.source}"; pcscd has ${found}`;
  }
}
