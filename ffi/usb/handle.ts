import { check, LIBUSB, type Libusb, UsbError } from "./libusb.ts";
import type { UsbContext } from "./context.ts";
import type { UsbDevice, UsbSetting } from "./descriptors.ts";

/** A string descriptor holds at most 126 characters. */
const STRING_BUFFER_SIZE = 128;

/** An open device. Its methods throw UsbError. */
export class UsbHandle {
  readonly lib: Libusb;

  private constructor(readonly context: UsbContext, readonly pointer: Deno.PointerObject) {
    this.lib = context.lib;
  }

  /** Opens the device in the first of `contexts` that knows of it. */
  static open(contexts: UsbContext[], device: UsbDevice): UsbHandle {
    for (const context of contexts) {
      const pointer = context.open(device);
      if (pointer) return new UsbHandle(context, pointer);
    }
    throw new UsbError(LIBUSB.ERROR_NO_DEVICE, "LIBUSB_ERROR_NO_DEVICE");
  }

  /** Claims an interface. The configuration is set only if it differs, as that disturbs every slot. */
  claim(setting: UsbSetting): void {
    const { lib, pointer } = this;
    const current = new Int32Array(1);
    check(lib, lib.libusb_get_configuration(pointer, current));
    if (current[0] !== setting.config) {
      check(lib, lib.libusb_set_configuration(pointer, setting.config));
    }
    check(lib, lib.libusb_claim_interface(pointer, setting.interface));
    // Linux puts an interface back to setting 0 whenever it is released.
    if (setting.altsetting === 0) return;
    check(
      lib,
      lib.libusb_set_interface_alt_setting(pointer, setting.interface, setting.altsetting),
    );
  }

  /** Never throws: an unplugged device has nothing to release. */
  release(setting: UsbSetting): void {
    this.lib.libusb_release_interface(this.pointer, setting.interface);
  }

  /** Ends an endpoint's stall and tells whether that worked. No transfer may be queued on it. */
  async clearHalt(endpoint: number): Promise<boolean> {
    return await this.lib.libusb_clear_halt(this.pointer, endpoint) === 0;
  }

  /** Reads a string descriptor, blocking for up to 2 s. Unprintable characters become `?`. */
  readString(index: number): string | undefined {
    if (index === 0) return undefined;
    const text = new Uint8Array(STRING_BUFFER_SIZE);
    const length = this.lib
      .libusb_get_string_descriptor_ascii(this.pointer, index, text, text.length);
    if (length <= 0) return undefined;
    return String.fromCharCode(...text.subarray(0, length)).replace(/[^ -~]/g, "?");
  }

  close(): void {
    this.lib.libusb_close(this.pointer);
  }
}
