import { getLog, type Log } from "../log/log.ts";
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import type { Clock, Timer } from "../time/clock.ts";
import type { OpenCard, ReaderState } from "./cards.ts";
import type { CardSession } from "./card_session.ts";
import { TrackedCard } from "./tracked_card.ts";

/** A card that fails is tried again after this long, and then half as often each time. */
export const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;

export interface SlotSchedulerOptions {
  bank: BankSlot;
  openCard: OpenCard;
  clock: Clock;
  /** Whether anybody would be told the card's ICCID. If not, the card is left alone. */
  wantsIccid(): boolean;
  /** The slot's status may have changed. */
  onChange(): void;
}

/** A slot as the server, the metrics and SIGUSR1 show it. What is not known is undefined. */
export interface SlotStatus {
  reader: string | undefined;
  /** Undefined also while a new card is being read, so that it appears together with its ICCID. */
  present: boolean | undefined;
  atr: Uint8Array | undefined;
  iccid: string | undefined;
  /** Whether a client has the card. */
  inUse: boolean;
}

/**
 * One bank slot: who is mapped to it, and whose turn it is with the card. One loop does all that
 * touches the card, so the reading of an ICCID and each session begin only after the one before has
 * finished its command and powered the card down.
 */
export class SlotScheduler {
  readonly bank: BankSlot;
  readonly log: Log;
  readonly card: TrackedCard;
  /** Whom the server has mapped to it. */
  client: ClientSlot | undefined;
  /** Sessions that have had the card since the bankd started. */
  sessions = 0;
  readonly #options: SlotSchedulerOptions;
  /** If the map names a card, the client gets no other. */
  #mappedIccid: string | undefined;
  #session: CardSession | undefined;
  /** The session that has the card powered. It may have ended, with a command still running. */
  #holder: CardSession | undefined;
  #running: Promise<void> | undefined;
  /** What the loop has yet to try. Each is tried once, until something changes or a retry is due. */
  #due = { reading: false, serving: false };
  #isReading = false;
  #retry: Timer | undefined;
  #retryMs = FIRST_RETRY_MS;
  #isClosed = false;

  constructor(options: SlotSchedulerOptions) {
    const { bank, openCard } = this.#options = options;
    this.bank = bank;
    const log = this.log = getLog("DBANKDW", bankSlotName(bank));
    const onFailure = (): void => this.#onFailure();
    this.card = new TrackedCard({ slotNr: bank.slotNr, openCard, log, onFailure });
  }

  /** The session that has the card or waits for it. */
  get session(): CardSession | undefined {
    return this.#session?.ended ? undefined : this.#session;
  }

  get status(): SlotStatus {
    const { state, isPresent, isNew, atr, iccid } = this.card;
    const inUse = this.#holder !== undefined;
    const isKnown = state && (inUse || !isNew || !(this.#isReading || this.#needsReading));
    return { reader: state?.reader, present: isKnown ? isPresent : undefined, atr, iccid, inUse };
  }

  /** Takes what the watcher of the readers has seen. */
  onReader(state: ReaderState): void {
    const wasPresent = this.card.isPresent;
    if (this.card.update(state)) {
      if (wasPresent) this.log.info("The card is gone");
      if (this.card.isPresent) this.log.info(`Found a card in "${state.reader}"`);
      this.#holder?.end("the card was removed", "notice");
      this.#retryMs = FIRST_RETRY_MS;
      this.tryCard();
    }
    this.#options.onChange();
  }

  /** Reads the ICCID if it is wanted and missing, and gives the card to a client that waits. */
  tryCard(): void {
    this.#due = { reading: true, serving: true };
    this.#start();
  }

  /** Gives the card to `session` as soon as it is free. The slot must have no other session. */
  attach(session: CardSession): void {
    this.#session = session;
    this.#due.serving = true;
    if (this.#mappedIccid) this.#due.reading = true;
    this.#start();
  }

  /** Sets the map. A client that has the card keeps it, unless the map names another card. */
  map(client: ClientSlot, iccid: string | undefined): void {
    if (this.client && iccid === this.#mappedIccid) return;
    this.client = client;
    this.#mappedIccid = iccid;
    this.log.info(`Mapped to ${clientSlotName(client)}${iccid ? `, for ICCID ${iccid}` : ""}`);
    if (!this.#holdsMappedCard) this.#holder?.end("its map names another card", "info");
    if (this.session) this.attach(this.session);
  }

  /** Removes the map and closes its client. */
  unmap(reason: string): void {
    if (this.client) this.log.info(`Unmapped from ${clientSlotName(this.client)}: ${reason}`);
    this.client = this.#mappedIccid = undefined;
    this.session?.end(reason, "info");
  }

  /** Closes the client, and resolves when the card is powered down. It is not touched again. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#retry?.cancel();
    this.session?.end("the bankd is stopping", "info");
    await this.#running;
  }

  /** A line on what the slot is doing. */
  describe(): string {
    const { isPresent, iccid, lastFailure } = this.card;
    const card = `${iccid ? `ICCID ${iccid}` : isPresent ? "A card is in" : "No card"}.`;
    if (!this.client) return `not mapped. ${card} ${lastFailure}`.trimEnd();
    const use = this.session ? `connected, ${this.session.commands} commands` : "not connected";
    return `mapped to ${clientSlotName(this.client)}, ${use}. ${card} ${lastFailure}`.trimEnd();
  }

  get #holdsMappedCard(): boolean {
    return this.#mappedIccid === undefined || this.#mappedIccid === this.card.iccid;
  }

  get #needsReading(): boolean {
    const isWanted = this.#mappedIccid !== undefined || this.#options.wantsIccid();
    return this.#due.reading && isWanted && this.card.isPresent && !this.card.isIdentified;
  }

  #start(): void {
    // Begun in a microtask, since the loop clears #running and may have nothing to wait for.
    this.#running ??= Promise.resolve().then(() => this.#run());
  }

  async #run(): Promise<void> {
    while (!this.#isClosed) {
      if (this.#needsReading) {
        this.#due.reading = false;
        this.#isReading = true;
        await this.card.identify();
        this.#isReading = false;
      } else if (this.session && this.#due.serving) {
        this.#due.serving = false;
        await this.#serve(this.session);
      } else break;
      this.#options.onChange();
    }
    this.#running = undefined;
  }

  async #serve(session: CardSession): Promise<void> {
    const card = this.#holdsMappedCard ? await this.card.open() : undefined;
    // The map may have changed while the card was being powered.
    if (card && this.#holdsMappedCard && !session.ended) {
      this.#holder = session;
      this.#retryMs = FIRST_RETRY_MS;
      this.sessions++;
      this.#options.onChange();
      await session.serve(card);
    } else if (!this.#due.serving) {
      if (!this.#holdsMappedCard) this.log.debug(`The card with ICCID ${this.#mappedIccid} is out`);
      session.keepWaiting();
    }
    await card?.close();
    this.#holder = undefined;
  }

  #onFailure(): void {
    // The failure has cleared the ICCID. A failed reading is repeated only by the timer.
    if (!this.#isReading) this.#due.reading = true;
    if (this.#isClosed) return;
    this.#retry?.cancel();
    this.#retry = this.#options.clock.after(this.#retryMs, () => this.tryCard());
    this.#retryMs = Math.min(MAX_RETRY_MS, this.#retryMs * 2);
  }
}
