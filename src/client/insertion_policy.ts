import { compatibleAtr } from "../iso7816/atr.ts";
import type { SessionSettings } from "./session_types.ts";

/** How long the card's ATR is awaited. Some modems keep the first ATR that they see. */
export const ATR_WAIT_MS = 2000;
/** If no ATR has come after this long, the bankd is told the state of the lines. */
export const ATR_PROMPT_MS = 200;
/**
 * How long a link must hold before its card is inserted, by the number of short-lived cards before.
 * Each insertion and removal resets the modem, so a bankd that accepts and closes again and again
 * would otherwise cause a storm of resets.
 */
const BACKOFF_MS = [0, 250, 1000, 2000, 4000, 8000];
/** A card is short-lived if it leaves within this time and has answered no command. */
const SHORT_LIVED_MS = 10_000;

/** Decides when a bankd's card may be inserted, and with which ATR. */
export class InsertionPolicy {
  readonly #settings: SessionSettings;
  /** When the link came up, or the last card left it. */
  #since = Infinity;
  #cardAtr: Uint8Array | undefined;
  #shortLivedCards = 0;
  #promptAt = Infinity;

  constructor(settings: SessionSettings) {
    this.#settings = settings;
  }

  /** The ATR that the bankd sent on this link. */
  get cardAtr(): Uint8Array | undefined {
    return this.#cardAtr;
  }

  /** The ATR to present. */
  get atr(): Uint8Array | undefined {
    const { atr, ignoreCardAtr, atrCompat } = this.#settings;
    if (ignoreCardAtr || !this.#cardAtr) return atr;
    return atrCompat ? compatibleAtr(this.#cardAtr) : this.#cardAtr;
  }

  /** The earliest time for the insertion. */
  get dueAt(): number {
    if (!this.atr) return Infinity;
    const atrWait = this.#cardAtr || this.#settings.ignoreCardAtr ? 0 : ATR_WAIT_MS;
    return this.#since + Math.max(atrWait, BACKOFF_MS[this.#shortLivedCards]);
  }

  /** When to report the lines to a bankd that has sent no ATR. */
  get promptAt(): number {
    return this.#cardAtr ? Infinity : this.#promptAt;
  }

  prompted(): void {
    this.#promptAt = Infinity;
  }

  linkUp(now: number): void {
    this.#promptAt = now + ATR_PROMPT_MS;
    this.#since = now;
  }

  linkDown(): void {
    this.#since = this.#promptAt = Infinity;
    this.#cardAtr = undefined;
  }

  atrReceived(atr: Uint8Array): void {
    this.#cardAtr = atr;
  }

  /** Another card takes the place of the inserted one, on a link that holds. */
  cardSwapped(now: number, everAnswered: boolean): void {
    const limit = Math.max(this.#shortLivedCards, 1);
    this.cardLeft(now, everAnswered);
    this.#shortLivedCards = Math.min(this.#shortLivedCards, limit);
  }

  /** The bankd has taken the inserted card away, or its link is lost. */
  cardLeft(now: number, everAnswered: boolean): void {
    const wasShortLived = !everAnswered && now - this.dueAt < SHORT_LIVED_MS;
    this.#shortLivedCards = wasShortLived
      ? Math.min(this.#shortLivedCards + 1, BACKOFF_MS.length - 1)
      : 0;
    this.#since = now;
  }
}
