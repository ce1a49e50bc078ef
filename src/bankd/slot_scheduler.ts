import { getLog, type Log } from "../log/log.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import type { Clock, Timer } from "../time/clock.ts";
import type { OpenCard, PoweredCard, ReaderState } from "./cards.ts";
import type { CardSession } from "./card_session.ts";
import { CardPins } from "./pins/card_pins.ts";
import { ServedCard } from "./served_card.ts";
import { MUTE_MS, updateSlotProblems } from "./slot_problems.ts";
import { TrackedCard } from "./tracked_card.ts";

/** A card that fails is tried again after this long, and then with exponential back-off. */
export const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;
/** A card that another program has let go of is left alone this long, since a script may run it again. */
const QUIET_MS = 2000;

export interface SlotSchedulerOptions {
  bank: BankSlot;
  openCard: OpenCard;
  clock: Clock;
  problems: ProblemScope;
  hasPinGuard: boolean;
  /** Whether anybody would be told the card's ICCID. If not, the card is left alone. */
  wantsIccid(): boolean;
  /** The slot's status may have changed. A change of counts is not urgent. */
  onChange(isUrgent: boolean): void;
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
 * One bank slot: its map, and the order in which its card is read and served. One loop does all that
 * touches the card, so the reading of an ICCID and each session begin only after the one before has
 * finished its command and powered the card down.
 */
export class SlotScheduler {
  readonly bank: BankSlot;
  readonly log: Log;
  readonly card: TrackedCard;
  readonly pins: CardPins;
  /** The client that the server has mapped to the slot. */
  client: ClientSlot | undefined;
  /** Whether that map is a lease, which must not outlive the server's record of it. */
  isLeased = false;
  /** The card as `#holder` has it. */
  served: ServedCard | undefined;
  /** Sessions that have had the card since the bankd started. */
  sessions = 0;
  readonly #options: SlotSchedulerOptions;
  /** If the map names a card, the client gets no other. */
  #mappedIccid: string | undefined;
  #session: CardSession | undefined;
  /** The session that has the card powered. It may have ended, with a command still running. */
  #holder: CardSession | undefined;
  #running: Promise<void> | undefined;
  /** What the loop has yet to try. Each task is tried once, until something changes or a retry is due. */
  #due = { reading: false, serving: false, rereading: false };
  #isReading = false;
  #isMute = false;
  #retry: Timer | undefined;
  #retryMs = FIRST_RETRY_MS;
  #quiet: Timer | undefined;
  #isClosed = false;

  constructor(options: SlotSchedulerOptions) {
    const { bank, openCard, clock, problems, hasPinGuard } = this.#options = options;
    this.bank = bank;
    const log = this.log = getLog("DBANKDW", bankSlotName(bank));
    const onFailure = (): void => this.#onFailure();
    const pins = this.pins = new CardPins({
      slot: bankSlotName(bank),
      problems,
      clock,
      isGuarded: hasPinGuard,
    });
    this.card = new TrackedCard({ slotNr: bank.slotNr, openCard, pins, log, onFailure });
  }

  /** The session that has the card or waits for it. */
  get session(): CardSession | undefined {
    return this.#session?.ended ? undefined : this.#session;
  }

  /** The card that the map names, if it names one. */
  get mappedIccid(): string | undefined {
    return this.#mappedIccid;
  }

  get status(): SlotStatus {
    const { state, isPresent, isNew, atr, iccid } = this.card;
    const inUse = this.#holder !== undefined;
    const isKnown = state && (inUse || !isNew || !(this.#isReading || this.#needsReading));
    return { reader: state?.reader, present: isKnown ? isPresent : undefined, atr, iccid, inUse };
  }

  /** Takes a new state of the slot's reader. */
  onReader(state: ReaderState): void {
    const wasPresent = this.card.isPresent, wasBusy = this.card.state?.isBusy;
    if (this.card.update(state)) {
      if (wasPresent) this.log.info("The card is gone");
      if (this.card.isPresent) this.log.info(`Found a card in "${state.reader}"`);
      this.#holder?.end("the card was removed", "notice");
      this.#retryMs = FIRST_RETRY_MS;
      this.tryCard();
    } else if (wasBusy && !state.isBusy) this.#tryCardWhenQuiet();
    this.#onChange();
  }

  /** Reads the ICCID if it is wanted and missing, and gives the card to a client that waits. */
  tryCard(): void {
    this.#due.reading = this.#due.serving = true;
    this.#start();
  }

  /** Reads the ICCID of an idle card again, although nothing suggests that it has changed. */
  reread(): void {
    if (this.#running || !this.card.isIdentified) return;
    this.#due.rereading = true;
    this.#start();
  }

  /** Gives the card to `session` as soon as it is free. The slot must have no other session. */
  attach(session: CardSession): void {
    this.#session = session;
    this.#due.serving = true;
    this.#start();
  }

  /** Sets the map. A client that has the card keeps it, unless the map names another card. */
  map(client: ClientSlot, iccid: string | undefined): void {
    if (this.client && iccid === this.#mappedIccid) return;
    this.client = client;
    this.#mappedIccid = iccid;
    this.log.info(`Mapped to ${clientSlotName(client)}${iccid ? `, for ICCID ${iccid}` : ""}`);
    if (!this.#holdsMappedCard) this.#holder?.end("its map names another card", "info");
    else if (this.served && iccid) this.served.servedAs = iccid;
    if (this.session) this.attach(this.session);
    this.#onChange();
  }

  /** Removes the map and closes its client. */
  unmap(reason: string): void {
    if (this.client) this.log.info(`Unmapped from ${clientSlotName(this.client)}: ${reason}`);
    this.client = this.#mappedIccid = undefined;
    this.isLeased = false;
    this.session?.end(reason, "info");
    this.#onChange();
  }

  /** Closes the client, and resolves when the card is powered down. It is not touched again. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#retry?.cancel();
    this.#quiet?.cancel();
    this.session?.end("the bankd is stopping", "info");
    await this.#running;
  }

  /** Describes in one line what the slot is doing. */
  describe(): string {
    const { isPresent, iccid, failure } = this.card;
    const lastFailure = failure?.message ?? "";
    const card = `${iccid ? `ICCID ${iccid}` : isPresent ? "A card is in" : "No card"}.`;
    if (!this.client) return `not mapped. ${card} ${lastFailure}`.trimEnd();
    const use = this.session ? `connected, ${this.session.commands} commands` : "not connected";
    return `mapped to ${clientSlotName(this.client)}, ${use}. ${card} ${lastFailure}`.trimEnd();
  }

  get #holdsMappedCard(): boolean {
    return this.#mappedIccid === undefined || this.#mappedIccid === this.card.iccid;
  }

  /** The PIN guard needs the ICCID too, to know when what it remembers is of another profile. */
  get #wantsIccid(): boolean {
    const { hasPinGuard, wantsIccid } = this.#options;
    return this.#mappedIccid !== undefined || hasPinGuard || wantsIccid();
  }

  get #needsReading(): boolean {
    const { isPresent, isIdentified, state } = this.card;
    const isFree = isPresent && !state?.isBusy && !this.#quiet;
    return this.#due.reading && this.#wantsIccid && isFree && !isIdentified;
  }

  #start(): void {
    // Begun in a microtask, since the loop clears #running and may have nothing to wait for.
    this.#running ??= Promise.resolve().then(() => this.#run());
  }

  async #run(): Promise<void> {
    while (!this.#isClosed) {
      const isRereading = this.#due.rereading;
      this.#due.rereading = false;
      if (this.#needsReading || isRereading) await this.#identify({ withImsi: false });
      else if (this.session && this.#due.serving) {
        this.#due.serving = false;
        await this.#serve(this.session);
      } else break;
      this.#onChange();
    }
    this.#running = undefined;
  }

  async #identify(options: { withImsi: boolean }): Promise<void> {
    this.#due.reading = false;
    this.#isReading = true;
    await this.#watchForMute(this.card.identify(options));
    this.#isReading = false;
  }

  async #serve(session: CardSession): Promise<void> {
    // A card that another program holds cannot be checked, so a map by ICCID must wait for it.
    const isOutOfReach = this.#mappedIccid !== undefined && this.card.state?.isBusy;
    const card = isOutOfReach
      ? undefined
      : await this.#watchForMute(this.card.open({ alone: false }));
    const served = card && await this.#watchForMute(this.#prepare(card, session));
    if (served) {
      this.#holder = session;
      this.served = served;
      this.#retryMs = FIRST_RETRY_MS;
      this.sessions++;
      this.card.onServed();
      this.#onChange();
      await session.serve(served);
    } else if (!this.#due.serving) {
      if (!this.#holdsMappedCard) this.log.debug(`The card with ICCID ${this.#mappedIccid} is out`);
      session.keepWaiting();
    }
    await card?.close();
    if (served) await this.#afterSession(served);
    this.#holder = this.served = undefined;
  }

  /** Checks the ICCID. Gives the card for `session` if it is still the one that the map names. */
  async #prepare(card: PoweredCard, session: CardSession): Promise<ServedCard | undefined> {
    const { atr } = card;
    let isChecked = false;
    if (!this.#wantsIccid) this.card.doubt();
    else {
      try {
        isChecked = await this.card.check(card, { isJustReset: false });
      } catch {
        // `check` has logged the failure and set off a retry.
        return undefined;
      }
    }
    // The map may have changed while the card was being powered and read.
    if (!this.client || !this.#holdsMappedCard || session.ended) return undefined;
    const onForeignChange = (): void => {
      if (this.#holdsMappedCard) return;
      session.end("another program may have changed the card's ICCID", "notice");
    };
    return new ServedCard({
      card,
      tracked: this.card,
      pins: this.pins,
      client: this.client,
      clock: this.#options.clock,
      isChecked,
      wantsIccid: () => this.#wantsIccid,
      onForeignChange,
      onChange: this.#options.onChange,
    }, atr);
  }

  /** The card counts as in use until it is known which subscription the client has left in it. */
  async #afterSession({ mayHaveChanged }: ServedCard): Promise<void> {
    if (mayHaveChanged && !this.#wantsIccid) this.card.doubt();
    if (!this.card.isIdentified) this.#due.reading = true;
    else if (mayHaveChanged && !this.#isClosed) await this.#identify({ withImsi: true });
  }

  /** A call of pcscd cannot be given up, so one that hangs can only be shown. */
  async #watchForMute<T>(work: Promise<T>): Promise<T> {
    const timer = this.#options.clock.after(MUTE_MS, () => {
      this.#isMute = true;
      this.#onChange();
    });
    try {
      return await work;
    } finally {
      timer.cancel();
      this.#isMute = false;
    }
  }

  #onChange(): void {
    const { problems, onChange } = this.#options;
    if (this.#isClosed) return;
    updateSlotProblems(
      problems,
      this.card,
      this.client && clientSlotName(this.client),
      this.#isMute,
    );
    onChange(true);
  }

  #tryCardWhenQuiet(): void {
    this.#quiet?.cancel();
    this.#quiet = this.#options.clock.after(QUIET_MS, () => {
      this.#quiet = undefined;
      this.tryCard();
    });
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
