import { compatibleAtr } from "../iso7816/atr.ts";
import type { SessionSettings } from "./session_types.ts";

/** How long the card's ATR is awaited. Some modems keep the first ATR that they see. */
export const ATR_WAIT_MS = 2000;
/** If no ATR has come after this long, the bankd is told the state of the lines. */
export const ATR_PROMPT_MS = 200;
/**
 * How long a link must hold before its card is inserted, by the number of fleeting cards before it.
 * Each insertion and removal resets the modem, so a bankd that accepts and closes again and again
 * would otherwise cause a storm of resets.
 */
const PROBATION_MS = [0, 250, 1000, 2000, 4000, 8000];
/** A card is fleeting if it leaves within this time and has answered no command. */
const FLEETING_MS = 10_000;

/** Decides when a bankd's card may be inserted, and with which ATR. */
export class InsertionPolicy {
  readonly #settings: SessionSettings;
  #since = Infinity;
  #cardAtr: Uint8Array | undefined;
  #fleetingCards = 0;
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
    return this.#since + Math.max(atrWait, PROBATION_MS[this.#fleetingCards]);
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
    const limit = Math.max(this.#fleetingCards, 1);
    this.cardLeft(now, everAnswered);
    this.#fleetingCards = Math.min(this.#fleetingCards, limit);
  }

  /** An inserted card has gone, by the bankd's doing. */
  cardLeft(now: number, everAnswered: boolean): void {
    const fleeting = !everAnswered && now - this.dueAt < FLEETING_MS;
    this.#fleetingCards = fleeting ? Math.min(this.#fleetingCards + 1, PROBATION_MS.length - 1) : 0;
    this.#since = now;
  }
}
