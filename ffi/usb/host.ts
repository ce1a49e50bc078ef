import { type Libusb, loadLibusb } from "./libusb.ts";
import { UsbContext } from "./context.ts";
import type { IdFilter, UsbDevice } from "./descriptors.ts";
import { UsbHandle } from "./handle.ts";
import { type InterfaceHandlers, type StreamSetting, UsbInterface } from "./interface.ts";
import { UsbPump } from "./pump.ts";
import { readString } from "./strings.ts";

/** Slots that look for their boards within this time share one scan of the bus. */
const SCAN_LIFETIME_MS = 250;

/**
 * The process's access to USB. Its methods throw UsbError.
 *
 * A libusb context learns of new devices only through udev's events, which a container may lack.
 * So devices are always looked for in a new context. They are opened in the one that is already in
 * use, and in the new one only if that has not heard of them.
 */
export class UsbHost {
  readonly #lib: Libusb = loadLibusb();
  readonly #pump = new UsbPump(this.#lib);
  #scan: { context: UsbContext; devices: Map<IdFilter, UsbDevice[]> } | undefined;

  /** The attached devices that `wanted` accepts. Passing the same function again saves work. */
  devices(wanted: IdFilter): UsbDevice[] {
    const scan = this.#recentScan();
    const devices = scan.devices.get(wanted) ?? scan.context.devices(wanted);
    scan.devices.set(wanted, devices);
    return devices;
  }

  /** Claims an interface and starts its transfers. */
  claim(device: UsbDevice, setting: StreamSetting, handlers: InterfaceHandlers): UsbInterface {
    const scan = this.#recentScan();
    const handle = UsbHandle.open([...this.#pump.contexts, scan.context], device);
    try {
      handle.claim(setting);
    } catch (error) {
      handle.close();
      throw error;
    }
    if (device.config !== setting.config) scan.devices.clear();
    return new UsbInterface(handle, this.#pump, setting, handlers);
  }

  /** Reads one of a device's strings in the background; undefined if it does not give it. */
  async readString(device: UsbDevice, index: number): Promise<string | undefined> {
    if (index === 0) return undefined;
    const handle = UsbHandle.open([...this.#pump.contexts, this.#recentScan().context], device);
    this.#pump.add(handle.context);
    try {
      return await readString(handle, this.#pump, index);
    } finally {
      handle.close();
      this.#pump.remove(handle.context);
    }
  }

  /**
   * Calls `visit` for each device that `wanted` accepts, with a function that opens it. This uses a
   * context of its own, as a blocking request handles the events of the context that it runs in.
   */
  inspect<T>(wanted: IdFilter, visit: (device: UsbDevice, open: () => UsbHandle) => T): T[] {
    const context = new UsbContext(this.#lib);
    try {
      return context.devices(wanted)
        .map((device) => visit(device, () => UsbHandle.open([context], device)));
    } finally {
      context.release();
    }
  }

  #recentScan(): { context: UsbContext; devices: Map<IdFilter, UsbDevice[]> } {
    if (this.#scan) return this.#scan;
    const context = new UsbContext(this.#lib);
    Deno.unrefTimer(setTimeout(() => {
      this.#scan = undefined;
      context.release();
    }, SCAN_LIFETIME_MS));
    return this.#scan = { context, devices: new Map() };
  }
}
