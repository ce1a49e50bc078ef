import { RepeatFilter } from "../log/repeat_filter.ts";
import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import type { OpenCard, PoweredCard, ReaderState } from "./cards.ts";
import { readIccid } from "./read_identity.ts";

export interface TrackedCardOptions {
  slotNr: number;
  openCard: OpenCard;
  log: Log;
  /** Opening the card, a command or a reset has failed. */
  onFailure(): void;
}

/**
 * The card in a slot, and what is known of it. Its ICCID is trusted only while nothing suggests
 * another card: a new insertion clears it, and so does any failure, because pcscd can miss a swap
 * that happens during a command.
 */
export class TrackedCard {
  /** Undefined until the reader has first been looked at. */
  state: ReaderState | undefined;
  atr: Uint8Array | undefined;
  iccid: string | undefined;
  /** Whether the card has answered the question for its ICCID, even if it has none. */
  isIdentified = false;
  /** Whether `identify` has yet to be tried on this card. */
  isNew = false;
  /** Why the card could not be used the last time; empty if it could. */
  lastFailure = "";
  readonly #failures = new RepeatFilter({ maxKeys: 1 });
  /** Counts since the bankd started. Reading the ICCID counts as no command. */
  readonly totals = { commands: 0, failures: 0 };
  readonly #options: TrackedCardOptions;
  /** Counts the changes of card. Work that began before one says nothing of the card after it. */
  #changes = 0;

  constructor(options: TrackedCardOptions) {
    this.#options = options;
  }

  get isPresent(): boolean {
    return this.state?.insertion !== undefined;
  }

  /** Takes a new state of the reader. Returns whether the card has gone, come or been swapped. */
  update(state: ReaderState): boolean {
    const hasChanged = state.insertion !== this.state?.insertion;
    this.state = state;
    if (!hasChanged) return false;
    this.#changes++;
    this.#forgetIccid();
    this.isNew = true;
    this.atr = state.atr;
    this.#clearFailure();
    return true;
  }

  /** Powers the card, reads its ICCID and powers it down. Nobody may be using it. */
  async identify(): Promise<void> {
    const changes = this.#changes;
    const card = await this.#power({ alone: true });
    if (card) {
      await this.#readIccid(card, changes);
      await card.close();
    }
    if (changes === this.#changes) this.isNew = false;
  }

  /** Powers the card for a client. Gives nothing if that fails, or if the card changed meanwhile. */
  async open(): Promise<PoweredCard | undefined> {
    const card = await this.#power({ alone: false });
    if (!card) return undefined;
    const onError = (error: unknown): never => {
      this.#fail();
      throw error;
    };
    // A reader's driver may pass a card that vanished off as an empty answer.
    const onAnswer = (answer: Uint8Array): Uint8Array => {
      if (answer.length < 2) this.#fail();
      return answer;
    };
    return {
      get atr(): Uint8Array {
        return card.atr;
      },
      transmit: (command) => {
        this.totals.commands++;
        return card.transmit(command).then(onAnswer, onError);
      },
      reset: (cold) => card.reset(cold).catch(onError),
      close: () => card.close(),
    };
  }

  async #readIccid(card: PoweredCard, changes: number): Promise<void> {
    try {
      const iccid = await readIccid(card);
      if (changes !== this.#changes) return;
      this.iccid = iccid;
      this.isIdentified = true;
      if (iccid) this.#options.log.info(`The card has ICCID ${iccid}`);
      else this.#options.log.notice("The card shows no ICCID, so it can be mapped only by slot");
    } catch (error) {
      this.#logFailure(`Cannot read the ICCID: ${errorText(error)}`);
      this.#fail();
    }
  }

  async #power(options: { alone: boolean }): Promise<PoweredCard | undefined> {
    const changes = this.#changes;
    let card: PoweredCard;
    try {
      card = await this.#options.openCard(this.#options.slotNr, options);
    } catch (error) {
      this.#logFailure(errorText(error));
      if (this.isPresent) this.#fail();
      return undefined;
    }
    if (changes !== this.#changes) {
      await card.close();
      return undefined;
    }
    this.#clearFailure();
    this.atr = card.atr;
    return card;
  }

  /** Clients and retries meet the same failure again and again; only the first is an error. */
  #logFailure(text: string): void {
    this.#options.log[this.#failures.levelFor(text, "error")](text);
    this.lastFailure = text;
  }

  #clearFailure(): void {
    this.lastFailure = "";
    this.#failures.reset();
  }

  #fail(): void {
    this.totals.failures++;
    this.#forgetIccid();
    this.#options.onFailure();
  }

  #forgetIccid(): void {
    this.iccid = undefined;
    this.isIdentified = false;
  }
}
