// Where a bankd gets its cards.
import { SoftCard } from "../card/soft_card.ts";

/** A powered card. Its methods are called one at a time; after a failure, only `close`. */
export interface PoweredCard {
  readonly atr: Uint8Array;
  transmit(command: Uint8Array): Promise<Uint8Array>;
  reset(cold: boolean): Promise<void>;
  /** Powers the card down. Never fails. */
  close(): Promise<void>;
}

/** Powers the card in a slot, or fails with the reason. */
export type OpenCard = (slotNr: number) => Promise<PoweredCard>;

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
