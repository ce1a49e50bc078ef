import {
  endWithNull,
  MAX_MESSAGE_SIZE,
  requestData,
  sendData,
  sendNull,
  sendStatusWord,
  STATUS_REQUEST,
} from "./messages.ts";

/**
 * Bytes for the modem that have not left yet, so that a reset can still withdraw them. They leave in
 * as few transfers as the firmware's buffer allows, and the last ends with the probe of step_check.ts.
 */
export class Outbox {
  /** How many bytes the modem will get. */
  length = 0;
  /** The instruction whose data they ask for, if they do. */
  request: number | undefined;
  readonly #messages: Uint8Array[] = [];
  readonly #transfer = new Uint8Array(MAX_MESSAGE_SIZE);
  /** NULL bytes alone need no probe: they mean nothing to the command that gets them. */
  #needsProbe = false;

  sendNull(): void {
    this.#messages.push(sendNull());
    this.length++;
  }

  requestData(ins: number): void {
    this.#add(requestData(ins), 1);
    this.request = ins;
  }

  sendData(ins: number, data: Uint8Array): void {
    this.#add(sendData(ins, data), 1 + data.length);
  }

  sendStatusWord(sw: number): void {
    this.#add(sendStatusWord(sw), 2);
  }

  /** Ends the command on the board, while the modem goes on waiting. */
  endWithoutAnswer(): void {
    this.#add(endWithNull(), 1);
  }

  /** Drops what waits, and tells whether there was anything. */
  withdraw(): boolean {
    if (this.length === 0) return false;
    this.#messages.length = this.length = 0;
    this.request = undefined;
    this.#needsProbe = false;
    return true;
  }

  /** Passes each transfer to `send`, which must copy it. Tells whether the last has a probe. */
  flush(send: (transfer: Uint8Array) => void): boolean {
    const isProbed = this.#needsProbe, messages = this.#messages;
    let size = 0;
    for (let at = 0; at < messages.length; at++) {
      const probeSize = isProbed && at === messages.length - 1 ? STATUS_REQUEST.length : 0;
      if (size + messages[at].length + probeSize > MAX_MESSAGE_SIZE) {
        send(this.#transfer.subarray(0, size));
        size = 0;
      }
      this.#transfer.set(messages[at], size);
      size += messages[at].length;
      if (probeSize > 0) this.#transfer.set(STATUS_REQUEST, size);
      size += probeSize;
    }
    if (size > 0) send(this.#transfer.subarray(0, size));
    this.withdraw();
    return isProbed;
  }

  #add(message: Uint8Array, length: number): void {
    this.#messages.push(message);
    this.length += length;
    this.#needsProbe = true;
  }
}
