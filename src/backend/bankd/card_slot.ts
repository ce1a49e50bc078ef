import { getLog, type Log } from "../../log/log.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { errorText } from "../../text/error_text.ts";
import type { OpenCard, PoweredCard } from "./cards.ts";
import type { CardSession } from "./card_session.ts";

/**
 * One bank slot. Its card serves one session at a time: the next gets it only after the last one's
 * command has finished and the card has been powered down.
 */
export class CardSlot {
  readonly log: Log;
  /** Whom the server has mapped to it. */
  client: ClientSlot | undefined;
  readonly #openCard: OpenCard;
  #session: CardSession | undefined;
  #running: Promise<void> | undefined;
  /** A client retries for as long as the card is missing; the log says so once. */
  #lastFailure = "";

  constructor(readonly bank: BankSlot, openCard: OpenCard) {
    this.#openCard = openCard;
    this.log = getLog("DBANKDW", bankSlotName(bank));
  }

  /** The session that has the card or waits for it. */
  get session(): CardSession | undefined {
    return this.#session?.ended ? undefined : this.#session;
  }

  /** Resolves when the card is powered down and nobody waits for it. */
  get idle(): Promise<void> {
    return this.#running ?? Promise.resolve();
  }

  /** Gives the card to `session` as soon as it is free. The slot must have no other session. */
  attach(session: CardSession): void {
    this.#session = session;
    this.#running ??= this.#run();
  }

  /** Removes the map and closes its client. */
  unmap(reason: string): void {
    if (this.client) this.log.info(`Unmapped from ${clientSlotName(this.client)}: ${reason}`);
    this.client = undefined;
    this.session?.end(reason, "info");
  }

  /** A line on what the slot is doing. */
  describe(): string {
    if (!this.client) return "not mapped";
    const use = this.session ? `connected, ${this.session.commands} commands` : "not connected";
    return `mapped to ${clientSlotName(this.client)}, ${use}. ${this.#lastFailure}`.trimEnd();
  }

  async #run(): Promise<void> {
    for (let session; (session = this.session);) {
      const card = await this.#open();
      if (!card) session.refuse();
      else {
        await session.serve(card);
        await card.close();
      }
    }
    this.#running = undefined;
  }

  async #open(): Promise<PoweredCard | undefined> {
    try {
      const card = await this.#openCard(this.bank.slotNr);
      this.#lastFailure = "";
      return card;
    } catch (error) {
      const failure = errorText(error);
      this.log[failure === this.#lastFailure ? "debug" : "error"](failure);
      this.#lastFailure = failure;
    }
  }
}
