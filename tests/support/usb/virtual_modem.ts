/** A modem that speaks T=0 (ISO 7816-3 §10) to a firmware slot. Commands and answers are hex. */
import type { FirmwareSlot } from "./firmware_model.ts";

/** Where {@link VirtualModem.begin} stops a command. */
export type Phase =
  | "in header" // three of its five bytes are out
  | "after header" // the card has not yet answered
  | "before data" // the card has asked for the data
  | "in data" // half of the data is out
  | "after data"; // the status word is still to come

/** A reset or a loss of power cut a command short. */
export class ModemResetError extends Error {}

export class VirtualModem {
  /** Each ATR that the modem was sent. */
  readonly atrs: string[] = [];
  /** The length of each reset pulse from the host, in ms. */
  readonly resetPulses: number[] = [];
  /** How long a restart takes here, whatever the length of the pulse. */
  bootMs = 2;
  /** Waits for the card fail after this long. */
  timeoutMs = 20_000;
  #input: number[] = [];
  #atr: string | undefined;
  #resets = 0;
  #wakers = new Set<() => void>();
  #boot: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly slot: FirmwareSlot) {
    slot.modem = {
      onAtr: (atr) => {
        this.atrs.push(this.#atr = atr.toHex());
        this.#wake();
      },
      onBytes: (bytes) => {
        this.#input.push(...bytes);
        this.#wake();
      },
      onResetPulse: (ms) => {
        this.resetPulses.push(ms);
        this.powerOff();
        this.#boot = setTimeout(
          () => (slot.cardInserted || !slot.hasPresencePin && slot.remoteSim) && this.powerOn(),
          this.bootMs,
        );
      },
    };
  }

  /** Waits until the card is powered and has sent an ATR (this one, if given), and gives it. */
  async ready(atr?: string) {
    const sent = () => this.#atr !== undefined && this.#atr === (atr ?? this.#atr);
    await this.#until(sent, `the ATR ${atr ?? ""}`);
    return this.#atr!;
  }

  /** Activation as in ISO 7816-3 §6.2.1; some modems release RST before the power comes. */
  powerOn({ resetFirst = false } = {}) {
    this.slot.setLines({ reset: !resetFirst });
    this.slot.setLines({ vcc: true });
    this.slot.setLines({ reset: false });
  }

  powerOff() {
    clearTimeout(this.#boot);
    this.holdReset();
    this.slot.setLines({ vcc: false });
  }

  /** Pulls RST low, which ends the command under way. */
  holdReset() {
    this.#resets++;
    this.#atr = undefined;
    this.#input = [];
    this.slot.setLines({ reset: true });
    this.#wake();
  }

  /** A warm or cold reset. The firmware sends the ATR by itself. */
  reset(kind: "warm" | "cold" = "warm") {
    if (kind === "cold") this.powerOff();
    else this.holdReset();
    this.powerOn();
  }

  /** Proposes a speed (PPS1) and gives the card's reply. */
  async negotiate(speed: number) {
    this.slot.receiveBytes([0xff, 0x10, speed, 0xef ^ speed]);
    return Uint8Array.from(await this.#read(4)).toHex();
  }

  /** Sends a header and any data, and gives the data and status word that come back. */
  async exchange(command: string) {
    const bytes = Uint8Array.fromHex(command);
    const ins = bytes[1];
    let toSend = bytes.subarray(5);
    let toRead = toSend.length > 0 ? 0 : bytes[4] || 256;
    const response: number[] = [];
    this.slot.receiveBytes(bytes.subarray(0, 5));
    while (true) {
      const procedure = await this.#procedureByte();
      if (procedure !== ins && procedure !== (ins ^ 0xff)) {
        if (procedure >> 4 !== 6 && procedure >> 4 !== 9) {
          throw this.#violation(`${procedure.toString(16)} is no procedure byte for ${command}`);
        }
        response.push(procedure, ...await this.#read(1));
        if (this.#input.length > 0) throw this.#violation(`bytes after the answer to ${command}`);
        return Uint8Array.from(response).toHex();
      }
      const count = Math.min(procedure === ins ? 256 : 1, toSend.length + toRead);
      if (count === 0) throw this.#violation(`a procedure byte with no data left in ${command}`);
      if (toRead > 0) {
        response.push(...await this.#read(count));
        toRead -= count;
      } else {
        this.slot.receiveBytes(toSend.subarray(0, count));
        toSend = toSend.subarray(count);
      }
    }
  }

  /** Takes a command as far as `phase` and leaves it there, for a reset to follow. */
  async begin(command: string, phase: Phase) {
    const bytes = Uint8Array.fromHex(command);
    this.slot.receiveBytes(bytes.subarray(0, phase === "in header" ? 3 : 5));
    if (phase === "in header" || phase === "after header") return;
    if (await this.#procedureByte() !== bytes[1]) throw this.#violation("no call for the data");
    if (phase === "before data") return;
    this.slot.receiveBytes(bytes.subarray(5, phase === "in data" ? 5 + (bytes[4] >> 1) : 260));
  }

  async #procedureByte() {
    while (true) {
      const [byte] = await this.#read(1);
      if (byte !== 0x60) return byte;
    }
  }

  async #read(count: number) {
    const resets = this.#resets;
    if (this.#input.length < count) {
      await this.#until(() => this.#input.length >= count || this.#resets !== resets, "the card");
    }
    if (this.#resets !== resets) throw new ModemResetError("The modem was reset");
    return this.#input.splice(0, count);
  }

  #until(condition: () => boolean, what: string) {
    return new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#wakers.delete(waker);
        reject(new Error(`The modem waited ${this.timeoutMs} ms for ${what}`));
      }, this.timeoutMs);
      const waker = () => {
        if (!condition()) return;
        clearTimeout(timer);
        this.#wakers.delete(waker);
        resolve();
      };
      this.#wakers.add(waker);
      waker();
    });
  }

  #wake() {
    for (const waker of this.#wakers) waker();
  }

  #violation(text: string) {
    this.slot.violations.push(text);
    return new Error(`The card broke T=0: ${text}`);
  }
}
