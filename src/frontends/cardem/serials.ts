import type { UsbDevice } from "../../../ffi/usb/descriptors.ts";
import type { UsbHost } from "../../../ffi/usb/host.ts";
import { UsbError } from "../../../ffi/usb/libusb.ts";
import type { Board } from "./board_choice.ts";
import { explainRefusal } from "./board_error.ts";

/** How soon a board that gave no serial number is asked again. */
const RETRY_MS = 1000;

interface Entry {
  /** Undefined until the first attempt has ended. */
  result?: Pick<Board, "serial" | "whyNoSerial">;
  attempt: Promise<void>;
  retryAt: number;
  /** A replug gives a new address, and may bring another board. */
  address: number;
}

/** The boards' serial numbers. Each is asked for once, in the background, as a board may hang. */
export class Serials {
  readonly #host: UsbHost;
  /** By path, so there is at most one entry for each USB port. */
  readonly #entries = new Map<string, Entry>();

  constructor(host: UsbHost) {
    this.#host = host;
  }

  /** The devices with what is known of their serial numbers. Starts reading the others. */
  of(devices: UsbDevice[]): Board[] {
    return devices.map((device) => ({ ...device, ...this.#entryOf(device).result }));
  }

  /** Waits until each of the devices has been asked. */
  async read(devices: UsbDevice[]): Promise<void> {
    await Promise.all(devices.map((device) => this.#entryOf(device).attempt));
  }

  /** The board at this path is gone. */
  forget(path: string): void {
    this.#entries.delete(path);
  }

  #entryOf(device: UsbDevice): Entry {
    const { path, address } = device;
    const old = this.#entries.get(path);
    const known = old?.address === address ? old : undefined;
    if (known && performance.now() < known.retryAt) return known;
    const attempt = this.#ask(device).then((result) => {
      entry.result = result;
      if (result.serial === undefined) entry.retryAt = performance.now() + RETRY_MS;
    });
    const entry: Entry = { result: known?.result, attempt, retryAt: Infinity, address };
    this.#entries.set(path, entry);
    return entry;
  }

  async #ask(device: UsbDevice): Promise<NonNullable<Entry["result"]>> {
    try {
      const serial = await this.#host.readString(device, device.serialIndex);
      return serial ? { serial: serial.toLowerCase() } : { whyNoSerial: "it does not tell" };
    } catch (error) {
      if (error instanceof UsbError) return { whyNoSerial: explainRefusal(error) };
      throw error;
    }
  }
}
