import { writeAllSync } from "../../files/write_all.ts";
import { SlotRunner } from "../../client/slot_runner.ts";
import type { SlotSettings } from "../../client/slot_types.ts";
import type { SlotStatus } from "../../client/slot_status.ts";
import { type Device, parseOpen } from "./device.ts";
import { Reader } from "./reader.ts";
import { encodeMessage, KIND, MessageReader, type RelayMessage, WireError } from "./wire.ts";

const READ_BYTES = 512;

/**
 * Tells the driver that we cannot serve its reader, so that it tries again only slowly. The driver of
 * release 1.1.0 would otherwise start a child in our place, which may lack our --identity.
 */
export function refuseReader(): void {
  try {
    // The driver always uses a socket. On a terminal or in a pipe, these bytes would be noise.
    if (!process.getBuiltinModule("node:fs").fstatSync(1).isSocket()) return;
    Deno.stdout.writeSync(encodeMessage({ kind: KIND.failed }));
  } catch { /* The driver has hung up already. */ }
}

/** Serves one reader to the driver on stdin and stdout. */
export class Helper {
  readonly #settingsFor: (device: Device) => SlotSettings;
  readonly #hungUp = Promise.withResolvers<void>();
  #reader: Reader | undefined;

  constructor(settingsFor: (device: Device) => SlotSettings) {
    this.#settingsFor = settingsFor;
  }

  /** Runs until the driver hangs up or `stop` resolves. Throws if the reader cannot be served. */
  async run(stop: Promise<void>): Promise<void> {
    try {
      await Promise.race([this.#read(), this.#hungUp.promise, stop]);
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      const problem = `Cannot understand the reader driver on stdin: ${error.message}`;
      throw new Error(problem, { cause: error });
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
    // If the driver closes its socket with our messages unread, reading fails instead of ending.
    for (let length; (length = await Deno.stdin.read(buffer).catch(() => null)) !== null;) {
      for (const message of messages.push(buffer.subarray(0, length))) {
        if (this.#reader) this.#reader.handle(message);
        else this.#open(message);
      }
    }
  }

  #open(message: RelayMessage): void {
    const settings = this.#settingsOrRefuse(parseOpen(message));
    this.#reader = new Reader(
      (reader) => new SlotRunner(settings, reader),
      (bytes) => this.#send(bytes),
      message.number,
    );
    const number = Math.ceil(settings.commandTimeoutMs / 1000);
    this.#send(encodeMessage({ kind: KIND.ready, number }));
    this.#reader.slot.start();
  }

  #settingsOrRefuse(device: Device): SlotSettings {
    try {
      return this.#settingsFor(device);
    } catch (error) {
      refuseReader();
      throw error;
    }
  }

  #send(bytes: Uint8Array): void {
    try {
      writeAllSync(Deno.stdout, bytes);
    } catch {
      this.#hungUp.resolve();
    }
  }
}
