import { type History, LENGTHS, mix } from "./history.ts";

/** A start-up teaches about 7,000 entries, and 2,000 more for each further card of the same ATR. */
export const MAX_ENTRIES = 32_768;
const MAX_DISTRUSTED_CARDS = 1024;
/** Learnt in place of a command that may not be sent ahead, and of a pause. */
export const STOP = "";

/** With which cards an entry was learnt, the most trusted first. */
const SCOPES = ["card", "atr", "latest"] as const;
export type Scope = typeof SCOPES[number];

/** A card, as a hash for each of the scopes. */
export type CardId = readonly number[];

export function cardId(key: string, atr: Uint8Array): CardId {
  return [new TextEncoder().encode(key).reduce(mix, 1), atr.reduce(mix, 2), 3];
}

export interface Prediction {
  /** In hex, or STOP. */
  command: string;
  /** The length of the history that it followed before. */
  matched: number;
  scope: Scope;
}

/**
 * An n-gram model with back-off: which command has last followed which run of commands. All slots of
 * a process can share one.
 */
export class NgramModel {
  /** Called when an entry is new or has changed. */
  onChange = (): void => {};
  /** From a hash of scope and history to a command in hex, or STOP. The oldest is first. */
  readonly entries: Map<number, string>;
  readonly #distrusted = new Set<number>();

  constructor(entries: Iterable<[number, string]> = []) {
    this.entries = new Map(entries);
  }

  learn(card: CardId, history: History, command: string): void {
    let changed = false;
    for (const context of history.contexts) {
      for (const scope of card) {
        const key = mix(context, scope);
        const known = this.entries.get(key);
        changed ||= known !== command;
        // Moves the entry to the newest end. An unchanged one keeps the string that it shares.
        this.entries.delete(key);
        this.entries.set(key, known === command ? known : command);
      }
    }
    if (this.entries.size > MAX_ENTRIES) {
      const oldest = this.entries.keys().take(MAX_ENTRIES / 16).toArray();
      for (const key of oldest) this.entries.delete(key);
    }
    if (changed) this.onChange();
  }

  /** What followed the longest part of this history that has been seen. */
  predict(card: CardId, history: History): Prediction | undefined {
    for (let i = 0; i < LENGTHS.length; i++) {
      for (let j = 0; j < SCOPES.length; j++) {
        const command = this.entries.get(mix(history.contexts[i], card[j]));
        if (command !== undefined) return { command, matched: LENGTHS[i], scope: SCOPES[j] };
      }
    }
  }

  /** Notes that a card could not be put back. It lasts as long as the process. */
  distrust([card]: CardId): void {
    this.#distrusted.add(card);
    if (this.#distrusted.size <= MAX_DISTRUSTED_CARDS) return;
    this.#distrusted.delete(this.#distrusted.values().next().value!);
  }

  trusts([card]: CardId): boolean {
    return !this.#distrusted.has(card);
  }
}
