import type { Clock } from "../../src/time/clock.ts";
import type { FirmwareSlot } from "../support/usb/firmware_model.ts";

const NULL_BYTE = 0x60;
/** The waiting time of ISO 7816-3 with WI = 10, at 3.84 MHz. */
const WAITING_MS = 930;

/** What a modem does. It starts again after each reset. */
export interface Behaviour {
  /** Whether it asks for the speed 96 after this ATR. */
  usesPps(): boolean;
  /** The next command in hex and the pause before it, or undefined to fall silent. */
  next(isFirst: boolean): { command: string; afterMs: number } | undefined;
  /** A command has got an answer that is legal T=0. */
  onAnswer(command: string, response: string): void;
  /** The card broke T=0 or the waiting time, for which the modem resets it. */
  onFault?(fault: "garbled" | "silent"): void;
}

/** A modem that takes T=0 byte by byte on a clock, and resets a card that breaks it. */
export class CarefulModem {
  /** Grows with each reset. */
  resets = 0;
  /** The command that waits for its answer. */
  command: string | undefined;
  #onByte: ((byte: number) => void) | undefined;
  #awaitsAtr = false;
  #waiting;

  constructor(
    readonly clock: Clock,
    readonly firmware: FirmwareSlot,
    readonly behaviour: Behaviour,
  ) {
    firmware.modem = {
      // From 0.9, an ATR also comes when the remote SIM is selected under a running modem.
      onAtr: () => this.#awaitsAtr ? this.#onAtr() : this.#fail("garbled"),
      onBytes: (bytes) => {
        const { resets } = this;
        for (const byte of bytes) if (resets === this.resets) this.#receive(byte);
      },
      onResetPulse: (ms) => this.reset("cold", ms),
    };
  }

  /** With `releasesFirst`, RST is released before the power comes. */
  reset(kind: "warm" | "cold", holdMs: number, releasesFirst = false) {
    this.resets++;
    this.command = this.#onByte = undefined;
    this.#awaitsAtr = false;
    this.#waiting?.cancel();
    this.firmware.setLines({ reset: true });
    if (kind === "cold") this.firmware.setLines({ vcc: false });
    this.later(holdMs, () => {
      this.#awaitsAtr = true;
      this.#wait();
      if (releasesFirst) this.firmware.setLines({ reset: false });
      this.firmware.setLines({ vcc: true });
      this.firmware.setLines({ reset: false });
    });
  }

  /** Runs `action` unless a reset comes first. */
  later(delay: number, action: () => void) {
    const { resets } = this;
    return this.clock.after(delay, () => resets === this.resets && action());
  }

  #wait() {
    this.#waiting?.cancel();
    this.#waiting = this.later(WAITING_MS, () => this.#fail("silent"));
  }

  #fail(fault) {
    this.behaviour.onFault?.(fault);
    this.reset("warm", 10);
  }

  #receive(byte: number) {
    if (this.#awaitsAtr) return;
    if (!this.#onByte) return this.#fail("garbled");
    this.#wait();
    this.#onByte(byte);
  }

  #read(count: number, then: (bytes: number[]) => void) {
    const bytes: number[] = [];
    this.#onByte = (byte) => bytes.push(byte) === count && then(bytes);
  }

  #onAtr() {
    this.#awaitsAtr = false;
    if (!this.behaviour.usesPps()) return this.#next(true);
    this.#wait();
    this.#read(4, () => this.#next(true));
    this.firmware.receiveBytes([0xff, 0x10, 0x96, 0x79]);
  }

  #next(isFirst: boolean) {
    this.#waiting?.cancel();
    // A NULL that was due as the command ended is no fault.
    this.#onByte = (byte) => byte === NULL_BYTE || this.#fail("garbled");
    const step = this.behaviour.next(isFirst);
    if (step) this.later(step.afterMs, () => this.#send(step.command));
  }

  #send(command: string) {
    const bytes = Uint8Array.fromHex(this.command = command);
    let data: number[] | undefined;
    const awaitProcedure = () =>
      this.#read(1, ([byte]) => {
        if (byte === NULL_BYTE) awaitProcedure();
        else if (byte >> 4 === 6 || byte >> 4 === 9) {
          this.#read(1, ([sw2]) => {
            const { resets } = this;
            this.command = undefined;
            this.behaviour.onAnswer(command, Uint8Array.of(...data ?? [], byte, sw2).toHex());
            if (resets === this.resets) this.#next(false);
          });
        } else if (byte !== bytes[1] || data) this.#fail("garbled");
        else if (bytes.length === 5) {
          this.#read(bytes[4] || 256, (read) => (data = read, awaitProcedure()));
        } else {
          data = [];
          awaitProcedure();
          this.later(0.1, () => this.firmware.receiveBytes(bytes.subarray(5)));
        }
      });
    awaitProcedure();
    this.#wait();
    this.firmware.receiveBytes(bytes.subarray(0, 5));
  }
}
