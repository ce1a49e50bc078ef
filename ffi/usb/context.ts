import { type Libusb, pointerFrom, pointersIn } from "./libusb.ts";
import { describeDevice, type IdFilter, type UsbDevice } from "./descriptors.ts";

/** A libusb context. Creating one scans the bus; it ends when its last holder releases it. */
export class UsbContext {
  readonly pointer: Deno.PointerObject;
  #holders = 1;

  /** The caller is the first holder. Throws a UsbError if libusb cannot start. */
  constructor(readonly lib: Libusb) {
    this.pointer = pointerFrom(lib, (out) => lib.libusb_init(out));
  }

  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0) this.lib.libusb_exit(this.pointer);
  }

  /** Describes the attached devices that `wanted` accepts. */
  devices(wanted: IdFilter): UsbDevice[] {
    return this.#withDevices((all) =>
      all.flatMap((device) => describeDevice(this.lib, device, wanted) ?? [])
    );
  }

  /** Opens a device and gives its handle, or undefined if this context does not know of it. */
  open({ bus, address }: UsbDevice): Deno.PointerObject | undefined {
    const { lib } = this;
    return this.#withDevices((all) => {
      const device = all.find((each) =>
        lib.libusb_get_device_address(each) === address && lib.libusb_get_bus_number(each) === bus
      );
      return device && pointerFrom(lib, (out) => lib.libusb_open(device, out));
    });
  }

  #withDevices<T>(use: (devices: Deno.PointerObject[]) => T): T {
    const { lib } = this;
    const list = pointerFrom(lib, (out) => Number(lib.libusb_get_device_list(this.pointer, out)));
    try {
      return use(pointersIn(list));
    } finally {
      lib.libusb_free_device_list(list, 1);
    }
  }
}
