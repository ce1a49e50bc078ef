import { holdsCardDown } from "../../client/session_types.ts";
import type { Slot } from "../../client/slot.ts";
import { compatibleAtr, MAX_ATR_LENGTH } from "../../iso7816/atr.ts";
import type { CardSendsRule } from "../../iso7816/direction.ts";
import type { Log } from "../../log/log.ts";
import { Alarm } from "../../time/alarm.ts";
import type { UsbFilter } from "./board_choice.ts";
import {
  type BoardMessage,
  configure,
  isTxData,
  resetModem,
  selectSim,
  setAtr,
  setCardInserted,
} from "./messages.ts";
import type { Port, PortSource } from "./port.ts";
import { Reassembler } from "./reassembly.ts";
import { T0 } from "./t0.ts";

/** Firmware before 0.8 does not echo CONFIG. By now its queues are empty all the same. */
const STALE_MS = 250;

export interface BoardSettings {
  filter: UsbFilter;
  /** The level of the presence pin with a card in; the board's own if missing. */
  presenceLevel?: number;
  cardSends: CardSendsRule[];
}

/** One slot of a board, from its claim until it is closed or lost, playing a remote card. */
export class Emulator {
  readonly port: Port;
  readonly #slot: Slot;
  readonly #log: Log;
  readonly #t0: T0;
  readonly #bulk = new Reassembler();
  readonly #interrupt = new Reassembler();
  readonly #alarm: Alarm;
  /** The board's queues outlive a client. What comes before the echo of our CONFIG is stale. */
  #staleUntil: number | undefined;
  /** What T=0 has just said, until the next microtask. */
  #replies: Uint8Array[] = [];

  /** Throws a BoardError. Tells `slot` when the modem is attached. */
  constructor(
    boards: PortSource,
    settings: BoardSettings,
    slot: Slot,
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
    this.#t0 = new T0({
      toBoard: (message) => this.#reply(message),
      toCard: (command, done) => slot.transmit(command, done),
      setLines: (lines) => slot.setLines(lines),
      reinsert: () => {
        slot.setAttached(false);
        slot.setAttached(true);
      },
      log,
    }, settings.cardSends);
    log.info(`Using ${port.description}`);
    port.send(configure(settings.presenceLevel));
    this.#alarm.ringBy(this.#staleUntil = this.#slot.clock.now() + STALE_MS);
  }

  insert(atr: Uint8Array): void {
    if (atr.length > MAX_ATR_LENGTH) {
      atr = compatibleAtr(atr);
      this.#log.notice(`The board takes ${MAX_ATR_LENGTH} bytes of ATR; using ${atr.toHex()}`);
    }
    this.#t0.setCard(true);
    this.#send(selectSim("remote"), setAtr(atr), setCardInserted(true), resetModem());
  }

  remove(): void {
    this.#t0.setCard(false);
    this.#send(setCardInserted(false), selectSim("local"), resetModem());
  }

  /** Lets what was sent reach the board, and gives the slot up. */
  close(): Promise<void> {
    this.#halt();
    return this.port.close();
  }

  #halt(): void {
    this.#t0.close();
    this.#alarm.cancel();
  }

  /** After a stall of ours a reset may be waiting to be read, and the reply must not follow it. */
  #reply(message: Uint8Array): void {
    if (this.#replies.push(message) > 1) return;
    queueMicrotask(() => {
      this.port.catchUp();
      this.#send();
    });
  }

  #send(...messages: Uint8Array[]): void {
    for (let reply; (reply = this.#replies.shift());) this.port.send(reply);
    for (const message of messages) this.port.send(message);
  }

  #onBulk(packet: Uint8Array): void {
    const now = this.#slot.clock.now();
    for (const message of this.#bulk.push(packet)) {
      if (this.#staleUntil === undefined) {
        if (message.kind === "bad" || message.kind === "other") this.#ignore(message);
        else this.#t0.onBulk(message, now);
      } else {
        this.#t0.onStale(message, now);
        if (message.kind === "config") this.#attach();
        else this.#log.debug(`Skipping a stale message (${message.kind})`);
      }
    }
    this.#alarm.ringBy(this.#t0.deadline);
  }

  #onInterrupt(packet: Uint8Array): void {
    for (const message of this.#interrupt.push(packet)) {
      if (message.kind !== "status") this.#ignore(message);
      else {
        const { vccPresent, clkActive, resetActive } = message.lines;
        this.#log.debug(`Lines: power ${vccPresent}, clock ${clkActive}, reset ${resetActive}`);
        const withheld = holdsCardDown(message.lines) && this.#replies.some(isTxData);
        if (withheld) this.#replies = this.#replies.filter((reply) => !isTxData(reply));
        this.#t0.onLines(message.lines, this.#slot.clock.now(), withheld);
      }
    }
    this.#alarm.ringBy(this.#t0.deadline);
  }

  #onAlarm(): void {
    const now = this.#slot.clock.now();
    if (now >= (this.#staleUntil ?? Infinity)) this.#attach();
    this.#t0.onTime(now);
    this.#alarm.ringBy(Math.min(this.#staleUntil ?? Infinity, this.#t0.deadline));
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
