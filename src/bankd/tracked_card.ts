import { RepeatFilter } from "../log/repeat_filter.ts";
import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { CardError, type OpenCard, type PoweredCard, type ReaderState } from "./cards.ts";
import type { CardPins } from "./pins/card_pins.ts";
import { readEid, readIccid, readImsi } from "./read_identity.ts";

/** A card that has failed this often when asked for its IMSI or EID is asked only for its ICCID. */
const MAX_DETAIL_FAILURES = 2;

export interface TrackedCardOptions {
  slotNr: number;
  openCard: OpenCard;
  pins: CardPins;
  log: Log;
  /** Opening the card, a command or a reset has failed. */
  onFailure(): void;
}

/** What names a subscription. A part that is unknown or in doubt is missing. */
export interface CardIdentity {
  readonly iccid?: string;
  readonly imsi?: string;
}

/**
 * The card in a slot, and what is known of it. Its ICCID is trusted only while nothing suggests
 * another: a new insertion clears it, and so do another program's use of the card, a client's switch
 * of profile, and any failure, because pcscd can miss a swap that happens during a command.
 */
export class TrackedCard {
  /** Undefined until the reader has first been looked at. */
  state: ReaderState | undefined;
  atr: Uint8Array | undefined;
  identity: CardIdentity = {};
  eid: string | undefined;
  /** When the card last completed an AUTHENTICATE under its present ICCID. */
  authenticatedAt: number | undefined;
  /** Whether the card has answered the question for its ICCID, even if it has none. */
  isIdentified = false;
  /** Whether `identify` has yet to be tried on this card. */
  isNew = false;
  /** Why the card could not be opened or read the last time, if so. */
  failure: CardError | undefined;
  /** Counts since the bankd started. The bankd's own commands are not counted. */
  readonly totals = { commands: 0, failures: 0 };
  readonly #options: TrackedCardOptions;
  readonly #failures = new RepeatFilter({ maxKeys: 1 });
  /** Counts the changes of card. Work that began before one says nothing of the card after it. */
  #changes = 0;
  /** The latest ICCID that was seen in this slot, even if it is now in doubt. */
  #lastIccid: string | undefined;
  #hasImsiChanged = true;
  #detailFailures = 0;

  constructor(options: TrackedCardOptions) {
    this.#options = options;
  }

  get isPresent(): boolean {
    return this.state?.insertion !== undefined;
  }

  get iccid(): string | undefined {
    return this.identity.iccid;
  }

  /** Takes a new state of the reader. Returns whether the card has gone, come or been swapped. */
  update(state: ReaderState): boolean {
    const before = this.state;
    this.state = state;
    if (state.isBusy) this.doubt();
    // While pcscd or the reader is away, the card may stay where it is. Its ICCID will tell.
    const isSwapped = before?.insertion !== undefined && state.insertion !== before.insertion;
    if (state.reader !== undefined && (isSwapped || !this.isPresent)) this.#forgetSubscription();
    if (state.insertion === before?.insertion) return false;
    this.#changes++;
    this.doubt();
    this.isNew = true;
    this.atr = state.atr;
    this.eid = undefined;
    this.#detailFailures = 0;
    this.#clearFailure();
    return true;
  }

  /** Stops showing the ICCID until it has been read again. Another profile has other PINs too. */
  doubt(): void {
    this.identity = {};
    this.isIdentified = false;
    this.#hasImsiChanged = true;
    this.#options.pins.guard?.forget();
  }

  /** Stops showing the IMSI until the next `check`. */
  doubtImsi(): void {
    this.identity = { iccid: this.iccid };
    this.#hasImsiChanged = true;
  }

  /** Takes an ICCID that the card has just given. */
  setIccid(iccid: string | undefined): void {
    if (this.isIdentified && iccid === this.iccid) return;
    if (iccid !== this.#lastIccid) this.#forgetSubscription();
    // What the guard has learnt while the ICCID was in doubt may be of the profile before.
    if (this.isIdentified || iccid !== this.#lastIccid) this.doubt();
    this.identity = { iccid: this.#lastIccid = iccid };
    this.isIdentified = true;
    if (iccid) this.#options.log.info(`The card has ICCID ${iccid}`);
    else this.#options.log.notice("The card shows no ICCID, so it can be mapped only by slot");
  }

  /** Powers the card, reads it as `check` does, and powers it down. No client may be using it. */
  async identify({ withImsi }: { withImsi: boolean }): Promise<void> {
    const changes = this.#changes;
    this.#hasImsiChanged ||= withImsi;
    const card = await this.open({ alone: true });
    if (card) {
      await this.#read(card, { isJustReset: false }).catch((error) => this.#failToRead(error));
      await card.close();
    }
    if (changes === this.#changes) this.isNew = false;
  }

  /**
   * Reads the ICCID of an open card between two resets, and the IMSI and EID if they may be new.
   * Returns false, and doubts the ICCID, if another program holds the card. Rejects if the card fails.
   */
  async check(card: PoweredCard, options: { isJustReset: boolean }): Promise<boolean> {
    const work = (): Promise<void> => this.#read(card, options).then(() => card.reset(false));
    try {
      const wasAlone = await (card.whileAlone?.(work) ?? work().then(() => true));
      if (!wasAlone) this.doubt();
      return wasAlone;
    } catch (error) {
      this.#failToRead(error);
      throw error;
    }
  }

  /** Powers the card. Gives nothing if that fails, or if the card changed meanwhile. */
  async open(options: { alone: boolean }): Promise<PoweredCard | undefined> {
    const changes = this.#changes;
    let card: PoweredCard;
    try {
      card = await this.#options.openCard(this.#options.slotNr, options);
    } catch (error) {
      this.#noteFailure(
        error instanceof CardError
          ? error
          : new CardError("failed", errorText(error), { cause: error }),
      );
      if (this.isPresent) this.fail();
      return undefined;
    }
    if (changes !== this.#changes) {
      await card.close();
      return undefined;
    }
    this.atr = card.atr;
    return card;
  }

  /** The card has been given to a client. */
  onServed(): void {
    this.isNew = false;
    this.#clearFailure();
  }

  /** The card has failed, and so may be another. */
  fail(): void {
    this.totals.failures++;
    this.doubt();
    this.#options.onFailure();
  }

  async #read(card: PoweredCard, { isJustReset }: { isJustReset: boolean }): Promise<void> {
    const changes = this.#changes;
    // Another program may have left a PIN verified, or a switch of profile that waits for a reset.
    if (!isJustReset) await card.reset(false);
    const iccid = await readIccid(card);
    const isOther = !this.isIdentified || iccid !== this.iccid;
    if (isOther && changes === this.#changes) this.doubt();
    let { identity: { imsi }, eid } = this;
    if (this.#hasImsiChanged && this.#detailFailures < MAX_DETAIL_FAILURES) {
      this.#detailFailures++;
      if (isOther) eid = await readEid(card);
      imsi = await readImsi(card);
      this.#detailFailures = 0;
    }
    if (changes !== this.#changes) throw new Error("The card was removed");
    this.setIccid(iccid);
    this.identity = { iccid, imsi };
    this.eid = eid;
    this.#hasImsiChanged = false;
    this.#clearFailure();
  }

  #failToRead(error: unknown): void {
    this.#noteFailure(
      new CardError("failed", `Cannot read the ICCID: ${errorText(error)}`, { cause: error }),
    );
    this.fail();
  }

  /** Clients and retries meet the same failure again and again; only the first is an error. */
  #noteFailure(failure: CardError): void {
    this.#options.log[this.#failures.levelFor(failure.message, "error")](failure.message);
    this.failure = failure;
  }

  #clearFailure(): void {
    this.failure = undefined;
    this.#failures.reset();
  }

  #forgetSubscription(): void {
    this.#lastIccid = this.authenticatedAt = undefined;
    this.#options.pins.clearProblems();
  }
}
