// Where a bankd gets its cards.
import type { ProblemDetails } from "../problems/codes.ts";
import { SoftCard } from "../soft_card/soft_card.ts";

/** A powered card. Its methods are called one at a time; after a failure, only `close`. */
export interface PoweredCard {
  readonly atr: Uint8Array;
  transmit(command: Uint8Array): Promise<Uint8Array>;
  reset(cold: boolean): Promise<void>;
  /**
   * Only on a card that other programs may use too: runs `work` while none can. Gives false, without
   * running it, if one holds the card.
   */
  whileAlone?(work: () => Promise<void>): Promise<boolean>;
  /** Powers the card down. Never fails. */
  close(): Promise<void>;
}

/** Why a card cannot be used: another program holds it, it lacks T=0, or it failed this time. */
export class CardError extends Error {
  override name = "CardError";

  constructor(
    readonly kind: "busy" | "unusable" | "failed",
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Sends a command, and rejects if the answer has no status word. */
export async function exchange(card: PoweredCard, command: ArrayLike<number>): Promise<Uint8Array> {
  const answer = await card.transmit(Uint8Array.from(command));
  if (answer.length < 2) throw new Error("The card's answer has no status word");
  return answer;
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
  /** Missing if there is no card. Otherwise a number that changes whenever the card may be another. */
  insertion?: number;
  atr?: Uint8Array;
  /** Whether another program holds the card. That cannot be seen while the bankd holds it too. */
  isBusy?: boolean;
  /** Set if the slot should have a reader, and has none. */
  noReader?: ProblemDetails<"noReader">;
  /** Why pcscd cannot be reached, if so. */
  noPcscd?: string;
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
