import { Slot, type SlotSettings } from "../../client/slot.ts";
import type { SlotStatus } from "../../client/slot_status.ts";
import { errorText } from "../../text/error_text.ts";
import { type Device, parseOpen } from "./device.ts";
import { Reader } from "./reader.ts";
import { encodeMessage, KIND, MessageReader, type RelayMessage } from "./wire.ts";

const READ_BYTES = 512;

/** Serves one reader to the driver on stdin and stdout. */
export class Helper {
  readonly #settingsFor: (device: Device) => SlotSettings;
  readonly #hungUp = Promise.withResolvers<void>();
  #reader: Reader | undefined;

  constructor(settingsFor: (device: Device) => SlotSettings) {
    this.#settingsFor = settingsFor;
  }

  /** Runs until the driver hangs up or `stop` resolves. Throws if the driver makes no sense. */
  async run(stop: Promise<void>): Promise<void> {
    try {
      await Promise.race([this.#read(), this.#hungUp.promise, stop]);
    } catch (error) {
      throw new Error(`Cannot understand the reader driver on stdin: ${errorText(error)}`);
    } finally {
      await this.#reader?.slot.stop();
    }
  }

  /** The slot's state, once the driver has named it. */
  statuses(): SlotStatus[] {
    return this.#reader ? [this.#reader.slot.status()] : [];
  }

  async #read(): Promise<void> {
    const messages = new MessageReader();
    const buffer = new Uint8Array(READ_BYTES);
    // A socket that is closed with our messages unread gives an error rather than an end.
    for (let length; (length = await Deno.stdin.read(buffer).catch(() => null)) !== null;) {
      for (const message of messages.push(buffer.subarray(0, length))) {
        if (this.#reader) this.#reader.handle(message);
        else this.#open(message);
      }
    }
  }

  #open(message: RelayMessage): void {
    const settings = this.#settingsFor(parseOpen(message));
    this.#reader = new Reader((reader) => new Slot(settings, reader), (bytes) => this.#send(bytes));
    const number = Math.ceil(settings.commandTimeoutMs / 1000);
    this.#send(encodeMessage({ kind: KIND.ready, number }));
    this.#reader.slot.start();
  }

  #send(bytes: Uint8Array): void {
    try {
      let written = Deno.stdout.writeSync(bytes);
      while (written < bytes.length) written += Deno.stdout.writeSync(bytes.subarray(written));
    } catch {
      this.#hungUp.resolve();
    }
  }
}
