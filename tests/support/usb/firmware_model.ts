/**
 * One slot of the cardem firmware, between USB packets and a modem's lines. With a clock it has the
 * real pace of the line and the interrupt endpoint, and the faults that need time to show.
 */
import type { Clock } from "../../../src/time/clock.ts";
import { InEndpoint, PACKET_SIZE } from "./firmware_endpoint.ts";
import {
  DEFAULT_SPEED,
  divisorOf,
  type FirmwareVersion,
  SerialLine,
  VERSIONS,
} from "./firmware_timing.ts";

/** The modem's side of the slot. */
export interface ModemPins {
  /** The card has sent its ATR. */
  onAtr(atr: Uint8Array): void;
  /** The card has sent other bytes. */
  onBytes(bytes: Uint8Array): void;
  /** The host has pulsed the modem's reset line. */
  onResetPulse(ms: number): void;
}

const HEADER_SIZE = 8;
const OUT_BUFFER_SIZE = 280;
const MAX_ATR_SIZE = 33;
const [TX_DATA, SET_ATR, STATUS, CARD_INSERT, RX_DATA, PTS, CONFIG] = [1, 2, 4, 5, 6, 7, 8];
const [MODEM_RESET, SIM_SELECT] = [1, 2];
const [FLAG_HEADER, FLAG_FINAL, FLAG_THEN_SEND, FLAG_THEN_RECEIVE] = [1, 2, 4, 8];
const NULL_BYTE = 0x60;
const HALF_WAITING_ETU = 4800;
/** A NULL that is due this close to a first byte follows it. On a board this is microseconds. */
const NULL_RACE_MS = 0.1;
/** Of the ten buffers of 0.7, two slots at work need four. */
const SPARE_BUFFERS = 6;

/** A message from the board. */
export function boardMessage(type: number, body: ArrayLike<number>) {
  const message = new Uint8Array(HEADER_SIZE + body.length);
  message.set([1, type, 0, 0, 0, 0, message.length & 0xff, message.length >> 8]);
  message.set(body, HEADER_SIZE);
  return message;
}

/** An RX_DATA message; flag 1 marks a header and 2 the end of its data. */
export function rxData(flags: number, data: ArrayLike<number>) {
  return boardMessage(RX_DATA, [flags, 0, 0, 0, data.length, 0, ...Array.from(data)]);
}

export class FirmwareSlot {
  readonly bulkIn = new InEndpoint();
  readonly interruptIn: InEndpoint;
  /** What the host did that real firmware would hang on, misread or pass to the wrong command. */
  readonly violations: string[] = [];
  /** Each message from the host, in hex, while `recording`. */
  readonly received: string[] = [];
  recording = true;
  /** Answers that came while the card was off or in reset, and were discarded. */
  droppedAnswers = 0;
  atr = Uint8Array.fromHex("3b8080811fc759");
  remoteSim = false;
  cardInserted = false;
  presenceHigh = true;
  hasPresencePin = true;
  /** Without it, MODEM_RESET does nothing. */
  hasResetLine = true;
  modem: ModemPins | undefined;
  /** Called after each message from the host. */
  onMessage = () => {};
  /** Called for bytes that no command waits for, and that the next one will get. */
  onStray = (data: Uint8Array) => {
    this.violations.push(`TX_DATA ${data.toHex()} that nothing asked for`);
  };

  #statusOnInterrupt = false;
  #out: number[] = [];
  #hung = false;
  /** The lines as the modem drives them, and as the card logic last saw them. */
  #pins = { vcc: false, reset: false };
  #seen = { vcc: false, clock: false, reset: false };
  #state: "off" | "atr" | "idle" | "pps" | "header" | "procedure" | "receiving" | "sending" = "off";
  #fromModem: number[] = [];
  #expected = 0;
  #toModem: { flags: number; data: Uint8Array }[] = [];
  #transmitting = false;
  #nullTimer: ReturnType<SerialLine["afterEtu"]>;
  /** 0.8 does not listen to its timer from a request for data until it next has bytes to send. */
  #nullMasked = false;
  #nullOverdue = false;
  #leaked = 0;
  /** While the firmware waits in an interrupt for its last bytes to leave: what comes after. */
  #afterWait: (() => void)[] | undefined;
  /** The modem has changed its lines since then, and hears no more of those bytes. */
  #modemLeft = false;
  #sendingSince = 0;
  readonly #traits;
  readonly #line: SerialLine;

  constructor(readonly version: FirmwareVersion = "0.9", clock?: Clock) {
    this.#traits = VERSIONS[version];
    this.#line = new SerialLine(clock);
    this.interruptIn = new InEndpoint(clock && { clock, intervalMs: this.#traits.intervalMs });
  }

  /** Whether bytes for the modem are queued. */
  get hasQueuedBytes() {
    return this.#toModem.length > 0;
  }

  /** The host has sent a packet to the bulk OUT endpoint. */
  receivePacket(packet: Uint8Array) {
    if (this.#afterWait) return void this.#afterWait.push(() => this.receivePacket(packet));
    const room = OUT_BUFFER_SIZE - this.#out.length;
    if (packet.length > room) this.violations.push("a transfer overran the 280-byte buffer");
    this.#out.push(...packet.subarray(0, room));
    if (packet.length === PACKET_SIZE && packet.length < room) return;
    let rest = Uint8Array.from(this.#out.splice(0));
    while (rest.length > 0 && !this.#hung) {
      const length = rest[6] | rest[7] << 8;
      this.#hung = length === 0 && rest.length >= HEADER_SIZE;
      if (length < HEADER_SIZE || length > rest.length) {
        this.violations.push(`a header length of ${length} in ${rest.toHex()}`);
        break;
      }
      if (this.recording) this.received.push(rest.subarray(0, length).toHex());
      this.#dispatch(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
    this.onMessage();
  }

  /** The modem drives its lines. The firmware has no clock input, and mirrors VCC. */
  setLines(lines: { vcc?: boolean; reset?: boolean }) {
    Object.assign(this.#pins, lines);
    // From 0.8 the main loop samples the lines, so it misses a reset that ends during the wait.
    if (this.#afterWait && !this.#traits.keepsQueueOverReset) {
      this.#modemLeft = true;
      return void this.#afterWait.push(() => this.setLines({}));
    }
    const vcc = this.#pins.vcc && this.enabled;
    this.#lineChanged("vcc", vcc);
    this.#lineChanged("clock", vcc);
    this.#lineChanged("reset", this.#pins.reset && this.enabled);
  }

  /** The modem sends bytes. */
  receiveBytes(bytes: Uint8Array | number[]) {
    if (this.#state === "off" || this.#state === "atr") return;
    this.#line.carry(bytes.length, () => {
      for (const byte of bytes) {
        if (this.#state === "idle") this.#state = byte === 0xff ? "pps" : "header";
        if (this.#state === "pps") this.#ppsByte(byte);
        else if (this.#state === "header") this.#headerByte(byte);
        else if (this.#state === "receiving") this.#dataByte(byte);
      }
    });
  }

  /** Half the waiting time has passed: a card that owes an answer sends a NULL byte. */
  halfWaitingTime() {
    if (!this.#owesAnswer || this.#transmitting) return;
    if (this.#nullMasked) return void (this.#nullOverdue = true);
    this.#restartNullTimer();
    this.modem?.onBytes(Uint8Array.of(NULL_BYTE));
  }

  /** Only the newest firmware knows that the waiting time grows with D. */
  #restartNullTimer() {
    const etu = HALF_WAITING_ETU * (this.#traits.mended ? divisorOf(this.#line.speed) : 1);
    this.#nullTimer?.cancel();
    this.#nullTimer = this.#line.afterEtu(etu, () => this.halfWaitingTime());
  }

  /** From 0.9, a slot leaves its modem to the local SIM until the remote one is selected. */
  get enabled() {
    return this.remoteSim || !this.#traits.awaitsSelect;
  }

  get #owesAnswer() {
    return this.#state === "procedure" || this.#state === "sending";
  }

  #dispatch(message: Uint8Array) {
    const [messageClass, type] = message;
    const body = message.subarray(HEADER_SIZE);
    const is = (wantedClass: number, wantedType: number, size: number) =>
      messageClass === wantedClass && type === wantedType && body.length >= size;
    if (message.subarray(2, 6).some((byte) => byte !== 0)) {
      this.violations.push(`seq, slot or reserved is set in ${message.toHex()}`);
    }
    if (is(1, TX_DATA, 7) && (body[4] | body[5] << 8) === body.length - 6) {
      this.#answer(body[0], body.subarray(6));
    } else if (is(1, SET_ATR, 1) && body[0] === body.length - 1) {
      if (body[0] <= MAX_ATR_SIZE) this.atr = body.slice(1);
      else this.violations.push(`an ATR of ${body[0]} bytes`);
    } else if (is(1, STATUS, 0)) this.#reportStatus(this.bulkIn);
    else if (is(1, CARD_INSERT, 1)) this.#setPresence(body[0] !== 0);
    else if (is(1, CONFIG, 4)) this.#configure(body);
    else if (is(2, MODEM_RESET, 3) && body[0] === 2) {
      if (this.hasResetLine) this.modem?.onResetPulse(body[1] | body[2] << 8);
    } else if (is(2, SIM_SELECT, 1)) {
      this.remoteSim = body[0] !== 0;
      this.setLines({});
    } else this.violations.push(`an unknown or malformed message ${message.toHex()}`);
  }

  #setPresence(inserted: boolean) {
    this.cardInserted = inserted;
    if (this.hasPresencePin || !this.#traits.leaks || ++this.#leaked <= SPARE_BUFFERS) return;
    this.#hung = true;
    this.violations.push("CARDINSERT has used up the buffers");
  }

  #configure(body: Uint8Array) {
    if (this.#traits.echo === 0) return;
    this.#statusOnInterrupt = (body[0] & 1) !== 0;
    const echo = [body[0] & 1, 0, 0, 0, 0];
    if (this.#traits.echo === 6) {
      if (body[5] & 2) this.presenceHigh = (body[5] & 1) !== 0;
      echo.push(this.presenceHigh ? 3 : 2);
    }
    this.bulkIn.push(boardMessage(CONFIG, echo));
  }

  #lineChanged(line: "vcc" | "clock" | "reset", level: boolean) {
    if (this.#seen[line] === level) return;
    this.#seen[line] = level;
    const { vcc, clock, reset } = this.#seen;
    const running = vcc && clock && !reset;
    const starts = running && this.#state === "off";
    if (!running) {
      this.#state = "off";
      this.#line.cut();
      // 0.7 keeps only the bytes of a message that have not yet left.
      if (this.#transmitting && this.#line.clock) {
        const [message] = this.#toModem, left = this.#line.bytesSince(this.#sendingSince);
        message.data = message.data.subarray(Math.min(left, message.data.length - 1));
      }
      this.#fromModem = [];
      this.#transmitting = this.#nullMasked = this.#nullOverdue = false;
      const flushes = line === "reset" ? level : line === "vcc" && !level;
      if (flushes && !(this.#traits.keepsQueueOverReset && this.#line.clock)) this.#toModem = [];
    } else if (starts) this.#state = "atr";
    if (this.#statusOnInterrupt) this.#reportStatus(this.interruptIn);
    if (!starts) return;
    const { atr } = this;
    this.#line.speed = DEFAULT_SPEED;
    this.#line.carry(atr.length, () => {
      this.#state = "idle";
      this.modem?.onAtr(atr);
    });
  }

  #reportStatus(endpoint: InEndpoint) {
    const { vcc, clock, reset } = this.#seen;
    const body = new DataView(new ArrayBuffer(13));
    body.setUint32(0, (vcc ? 1 : 0) | (clock ? 2 : 0) | (reset ? 0x10 : 0), true);
    body.setUint16(4, vcc ? 3000 : 0, true);
    body.setUint8(6, this.#line.speed >> 4);
    body.setUint8(7, this.#line.speed & 0xf);
    body.setUint8(8, 10);
    body.setUint32(9, 9600 * (this.#traits.mended ? divisorOf(this.#line.speed) : 1), true);
    endpoint.push(boardMessage(STATUS, new Uint8Array(body.buffer)));
  }

  /** The firmware accepts any proposal with a right checksum. */
  #ppsByte(byte: number) {
    const length = this.#fromModem.push(byte);
    const format = this.#fromModem[1] ?? 0;
    if (length < 3 + (format >> 4 & 1) + (format >> 5 & 1) + (format >> 6 & 1)) return;
    const request = this.#fromModem.splice(0);
    this.#state = "idle";
    if (request.reduce((sum, each) => sum ^ each) !== 0) return;
    const padded = [...request, 0, 0, 0].slice(0, 6);
    this.bulkIn.push(boardMessage(PTS, [length, ...padded, ...padded]));
    this.#line.carry(length, () => {
      if (format & 0x10) this.#line.speed = request[2];
      this.modem?.onBytes(Uint8Array.from(request));
    });
  }

  #headerByte(byte: number) {
    if (this.#fromModem.push(byte) < 5) return;
    this.#expected = byte;
    this.#handOver(FLAG_HEADER, "procedure");
  }

  #dataByte(byte: number) {
    if (this.#fromModem.push(byte) >= this.#expected) this.#handOver(FLAG_FINAL, "sending");
  }

  #handOver(flags: number, next: "procedure" | "sending") {
    if (!this.#traits.mended && [12, 20].includes(divisorOf(this.#line.speed))) {
      // The board has kept its old speed, and makes nothing of these bytes.
      this.#state = "idle";
      return void this.#fromModem.splice(0);
    }
    this.#state = next;
    this.#nullMasked = next === "sending" && this.#traits.noNullAfterData;
    this.#restartNullTimer();
    this.bulkIn.push(rxData(flags, this.#fromModem.splice(0)));
    this.#transmit();
  }

  #answer(flags: number, data: Uint8Array) {
    // A modem that takes no time would race with every answer, so without a clock none is kept.
    const drops = this.#traits.mended || !this.#line.clock;
    if (drops && (this.#state === "off" || this.#state === "atr")) {
      return void this.droppedAnswers++;
    }
    if (!this.#owesAnswer) this.onStray(data);
    this.#toModem.push({ flags, data });
    this.#transmit();
  }

  #transmit() {
    if (!this.#owesAnswer || this.#transmitting || !this.hasQueuedBytes) return;
    const { flags, data } = this.#toModem[0];
    const races = this.#nullTimer && this.#nullTimer.dueAt - this.#line.clock!.now() < NULL_RACE_MS;
    const bytes = this.#nullOverdue || races
      ? Uint8Array.of(data[0], NULL_BYTE, ...data.slice(1))
      : data;
    this.#nullMasked = this.#nullOverdue = false;
    this.#transmitting = true;
    this.#sendingSince = this.#line.clock?.now() ?? 0;
    const turnsRound = flags & (FLAG_THEN_RECEIVE | FLAG_FINAL);
    if (turnsRound && this.#line.clock && !this.#traits.keepsQueueOverReset) this.#afterWait = [];
    this.#line.carry(bytes.length, () => {
      this.#toModem.shift();
      this.#transmitting = false;
      if (flags & FLAG_THEN_RECEIVE) {
        if (this.#expected === 0) this.violations.push("the modem was asked for 0 bytes");
        this.#state = "receiving";
      } else if (flags & FLAG_FINAL) this.#state = "idle";
      else if (flags & FLAG_THEN_SEND) this.#state = "sending";
      this.#restartNullTimer();
      const [deferred, isHeard] = [this.#afterWait ?? [], !this.#modemLeft];
      this.#afterWait = undefined;
      this.#modemLeft = false;
      for (const action of deferred) action();
      if (isHeard) this.modem?.onBytes(bytes);
      this.#transmit();
    });
  }
}
