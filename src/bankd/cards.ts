// Where a bankd gets its cards.
import { SoftCard } from "../soft_card/soft_card.ts";

/** A powered card. Its methods are called one at a time; after a failure, only `close`. */
export interface PoweredCard {
  readonly atr: Uint8Array;
  transmit(command: Uint8Array): Promise<Uint8Array>;
  reset(cold: boolean): Promise<void>;
  /** Powers the card down. Never fails. */
  close(): Promise<void>;
}

/**
 * Powers the card in a slot, or fails with the reason. By the time it resolves, the slot's latest
 * `ReaderState` must be that of this card. Once the card is pulled its methods must fail, rather
 * than reach the next one. With `alone`, it fails if another program is using the card.
 */
export type OpenCard = (slotNr: number, options: { alone: boolean }) => Promise<PoweredCard>;

/** What can be seen of a slot without touching its card. */
export interface ReaderState {
  /** The reader's name. Missing if the slot has none. */
  reader?: string;
  /** Missing if there is no card. Otherwise a number that changes whenever it may be another. */
  insertion?: number;
  atr?: Uint8Array;
}

/** Calls `onChange` with the first state of every slot, and then with each new one. */
export type WatchReaders = (onChange: (slotNr: number, state: ReaderState) => void) => void;

/** A software card in every slot, numbered from `firstIndex`. Each keeps its files and counters. */
export function softCards(firstIndex = 0): OpenCard {
  const cards: SoftCard[] = [];
  return (slotNr) => {
    const card = cards[slotNr] ??= new SoftCard(firstIndex + slotNr);
    const reset = (): Promise<void> => Promise.resolve(card.reset());
    return Promise.resolve({
      atr: card.atr,
      transmit: (command) => Promise.resolve(card.transmit(command)),
      reset,
      close: reset,
    });
  };
}

/** The readers of software cards, which are never pulled. */
export function softReaders(slotCount: number): WatchReaders {
  return (onChange) => {
    for (let slotNr = 0; slotNr < slotCount; slotNr++) {
      onChange(slotNr, { reader: `Software card ${slotNr}`, insertion: 0 });
    }
  };
}
