import { compatibleAtr } from "../iso7816/atr.ts";
import type { SessionSettings } from "./session_types.ts";

/** How long the card's ATR is awaited. Some modems keep the first ATR that they see. */
export const ATR_WAIT_MS = 2000;
/**
 * Each insertion and removal resets the modem. So after cards that left at once, without answering
 * a command, the next must stay a while first: a bankd that accepts and closes then resets nothing.
 */
const PROBATION_MS = [0, 250, 1000, 2000, 4000, 8000];
const FLEETING_MS = 10_000;

/** Decides when a bankd's card may be inserted, and with which ATR. */
export class Insertion {
  readonly #settings: SessionSettings;
  #since = Infinity;
  #cardAtr: Uint8Array | undefined;
  #fleetingCards = 0;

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

  linkUp(now: number): void {
    this.#since = now;
  }

  linkDown(): void {
    this.#since = Infinity;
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
