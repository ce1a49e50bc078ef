import type { SlotRunner } from "../../client/slot_runner.ts";
import type { BoardControl } from "../../client/steering.ts";
import { compatibleAtr, MAX_ATR_LENGTH } from "../../iso7816/atr.ts";
import type { CardSendsRule } from "../../iso7816/direction.ts";
import type { Log } from "../../log/log.ts";
import { Alarm } from "../../time/alarm.ts";
import type { UsbFilter } from "./board_choice.ts";
import { canResetModem, hasPresencePin } from "./board_kinds.ts";
import type { Directions } from "./directions.ts";
import {
  type BoardMessage,
  configure,
  resetModem,
  selectSim,
  setAtr,
  setCardInserted,
} from "./messages.ts";
import { FirmwareNotices } from "./notices.ts";
import type { Port, PortSource } from "./port.ts";
import { type Generation, quirksOfBoard } from "./quirks.ts";
import { Reassembler } from "./reassembly.ts";
import { T0 } from "./t0.ts";

/** How long we wait for the echo of CONFIG. 0.7 sends none, but its queues are read empty by then. */
const STALE_MS = 250;
const HOW_TO_RESET = "restart the modem, or have --event-script do that on request-modem-reset";

export interface BoardSettings {
  filter: UsbFilter;
  /** The level of the presence pin with a card in; the board's own if missing. */
  presenceLevel?: number;
  cardSends: CardSendsRule[];
}

/** One slot of a board, from its claim until it is closed or lost, playing a remote card. */
export class Emulator implements BoardControl {
  readonly port: Port;
  readonly #slot: SlotRunner;
  readonly #log: Log;
  readonly #t0: T0;
  readonly #notices: FirmwareNotices;
  readonly #bulk = new Reassembler();
  readonly #interrupt = new Reassembler();
  readonly #alarm: Alarm;
  /** The board's queues outlive a client. What comes before the echo of our CONFIG is stale. */
  #staleUntil: number | undefined;
  #flushIsQueued = false;
  /** Changes of card and resets, which wait while they would cut a reply short. */
  readonly #controls: Uint8Array[] = [];
  #generation: Generation = "0.7";
  #quirks = quirksOfBoard(this.#generation);
  #presenceWasSent = false;
  #halted = false;
  #isClosing = false;

  /** Throws a BoardError. Tells `slot` when the modem is attached. */
  constructor(
    boards: PortSource,
    settings: BoardSettings,
    slot: SlotRunner,
    directions: Directions,
    onLost: (reason: string) => void,
  ) {
    this.#slot = slot;
    this.#alarm = new Alarm(() => this.#onAlarm(), slot.clock);
    const log = this.#log = slot.log("DST2");
    const port = this.port = boards.claim(settings.filter, {
      onBulk: (packet) => this.#onBulk(packet),
      onInterrupt: (packet) => this.#onInterrupt(packet),
      onError: (reason) => log.notice(`A USB transfer failed and is tried again: ${reason}`),
      onLost: (reason) => {
        this.#halt();
        onLost(reason);
      },
    });
    this.#notices = new FirmwareNotices(log);
    this.#t0 = new T0({
      now: () => slot.clock.now(),
      toBoard: (transfer) => port.send(transfer),
      flushSoon: () => this.#flushSoon(),
      toCard: (command, done) => slot.transmit(command, done),
      setLines: (lines) => slot.setLines(lines),
      restartModem: (reason) => this.#restartModem(reason),
      countError: (text) => slot.countError(text),
      problems: slot.problems,
      log,
    }, directions);
    log.info(`Using ${port.description}`);
    if (!this.canResetModem) {
      // If an earlier client left a command unanswered, the modem waits for ever and we cannot tell.
      log.notice(`This board has no reset line. If its modem misses a new card, ${HOW_TO_RESET}`);
    }
    port.send(configure(settings.presenceLevel));
    Promise.resolve(port.firmware).then((version) => {
      if (this.#halted) return;
      this.#notices.onVersion(version);
      this.#identify(this.#generation);
    });
    this.#alarm.ringBy(this.#staleUntil = this.#slot.clock.now() + STALE_MS);
  }

  /** The firmware's version, once the board has told it. */
  get firmware(): string | undefined {
    return this.#notices.version;
  }

  /** Whether what the board had queued has been read, so that it can be given a card. */
  get isAttached(): boolean {
    return this.#staleUntil === undefined;
  }

  get canResetModem(): boolean {
    return canResetModem(this.port.product);
  }

  resetModem(): void {
    this.#sendWithReset();
  }

  flush(): Promise<void> {
    this.#sendControls();
    return this.port.flush();
  }

  insert(atr: Uint8Array): void {
    this.#notices.onAtr(atr);
    if (atr.length > MAX_ATR_LENGTH) {
      atr = compatibleAtr(atr);
      this.#log.notice(`The board takes ${MAX_ATR_LENGTH} bytes of ATR; using ${atr.toHex()}`);
    }
    this.#t0.setCard(atr);
    // The ATR goes first: a powered modem is sent it as soon as the remote SIM is selected.
    this.#sendWithReset(setAtr(atr), selectSim("remote"), ...this.#presence(true));
  }

  remove(): void {
    this.#t0.setCard(undefined);
    this.#sendWithReset(...this.#presence(false), selectSim("local"));
  }

  /** Call this before the last removal. No status is then asked for that nobody would read. */
  prepareToClose(): void {
    this.#isClosing = true;
  }

  /** Lets what was sent reach the board, and gives the slot up. */
  close(): Promise<void> {
    this.#halt();
    this.#sendControls();
    return this.port.close();
  }

  #halt(): void {
    this.#halted = true;
    this.#t0.close();
    this.#alarm.cancel();
  }

  /**
   * A board that loses a buffer to each CARDINSERT stops working when they are gone, so it is told
   * of the first card only.
   */
  #presence(inserted: boolean): Uint8Array[] {
    const leaks = this.#quirks.leaksOnCardInsert && !hasPresencePin(this.port.product);
    if (leaks && this.#presenceWasSent) return [];
    this.#presenceWasSent = true;
    return [setCardInserted(inserted)];
  }

  /** Removes the card and inserts it again, so that the event script hears of the reset too. */
  #restartModem(reason: string): void {
    this.#log.error(
      this.canResetModem
        ? `${reason}; resetting the modem`
        : `${reason}. Only a reset frees the modem, and this board cannot reset it: ${HOW_TO_RESET}`,
    );
    this.#slot.setAttached(false);
    this.#slot.setAttached(true);
  }

  /** Reads what the board has sent before bytes for the modem leave, so that a reset withdraws them. */
  #flushSoon(): void {
    if (this.#flushIsQueued) return;
    this.#flushIsQueued = true;
    queueMicrotask(() => {
      this.port.catchUp();
      this.#flushIsQueued = false;
      this.#t0.flush();
      this.#afterEvent();
    });
  }

  /** Sends what waits for the modem, then `messages`, and then the pulse that resets the modem. */
  #sendWithReset(...messages: Uint8Array[]): void {
    this.#t0.flush();
    this.#controls.push(...messages, resetModem());
    this.#afterEvent();
  }

  #sendControls(): void {
    if (this.#controls.length === 0) return;
    for (const message of this.#controls.splice(0)) this.port.send(message);
    if (!this.#isClosing) this.#t0.onResetSent();
  }

  #onBulk(packet: Uint8Array): void {
    for (const message of this.#bulk.push(packet)) {
      if (message.kind === "config") this.#identify(message.generation);
      if (this.#staleUntil !== undefined) {
        this.#t0.onStale(message);
        if (message.kind === "config") this.#attach();
        else this.#log.debug(`Skipping a stale message (${message.kind})`);
      } else if (message.kind === "bad" || message.kind === "other") this.#ignore(message);
      else {
        if (message.kind === "pts") {
          this.#notices.onPps(message.request);
          this.#slot.recordPps(message.request);
        }
        this.#t0.onBulk(message);
      }
    }
    this.#afterEvent();
  }

  #onInterrupt(packet: Uint8Array): void {
    for (const message of this.#interrupt.push(packet)) {
      if (message.kind !== "status") this.#ignore(message);
      else {
        const { vccPresent, clkActive, resetActive } = message.lines;
        this.#log.debug(`Lines: power ${vccPresent}, clock ${clkActive}, reset ${resetActive}`);
        // The echo of CONFIG may have been lost, or be still on its way.
        if (this.#quirks.noReports) this.#identify("0.8");
        this.#t0.onReport(message.lines);
      }
    }
    this.#afterEvent();
  }

  #onAlarm(): void {
    // After a stall, what we waited for may have come in time and only be unread.
    const now = this.#slot.clock.now();
    this.port.catchUp();
    if (this.#halted) return;
    if (now >= (this.#staleUntil ?? Infinity)) this.#attach();
    this.#t0.onTime(now);
    this.#afterEvent();
  }

  #afterEvent(): void {
    if (!this.#t0.isTransmitting) this.#sendControls();
    if (this.#halted) return;
    this.#alarm.ringBy(Math.min(this.#staleUntil ?? Infinity, this.#t0.deadline));
  }

  #identify(generation: Generation): void {
    this.#generation = generation;
    this.#quirks = quirksOfBoard(generation, this.firmware);
    this.#t0.setQuirks(this.#quirks);
  }

  #attach(): void {
    this.#staleUntil = undefined;
    this.#slot.setAttached(true);
  }

  #ignore(message: BoardMessage): void {
    if (message.kind === "bad") this.#log.error(`Dropping a bad USB message: ${message.reason}`);
    else {
      const type = message.kind === "other" ? message.type : message.kind;
      this.#log.notice(`Ignoring an unexpected USB message of type ${type}`);
    }
  }
}
