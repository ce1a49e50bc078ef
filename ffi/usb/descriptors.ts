import { check, LIBUSB, type Libusb, LIBUSB_STRUCTS, pointerFrom, UsbError } from "./libusb.ts";

/** One alternate setting of an interface, in one configuration. */
export interface UsbSetting {
  config: number;
  interface: number;
  altsetting: number;
  class: number;
  subclass: number;
  nameIndex: number;
  /** The address of the first endpoint of each kind. */
  bulkOut?: number;
  bulkIn?: number;
  interruptIn?: number;
}

/** What the kernel knows of a device. Reading it needs no permission and causes no USB traffic. */
export interface UsbDevice {
  vendor: number;
  product: number;
  bus: number;
  address: number;
  /** Bus and hub ports, such as `2-1.1`. */
  path: string;
  serialIndex: number;
  /** The current configuration; 0 if there is none. */
  config: number;
  settings: UsbSetting[];
}

/** Picks the devices worth describing, by their ids. */
export type IdFilter = (vendor: number, product: number) => boolean;

/** USB 3.2 §10.1 allows no deeper tree. */
const MAX_PORT_DEPTH = 7;

const {
  libusb_device_descriptor: DEVICE,
  libusb_config_descriptor: CONFIG,
  libusb_interface: INTERFACE,
  libusb_interface_descriptor: SETTING,
  libusb_endpoint_descriptor: ENDPOINT,
} = LIBUSB_STRUCTS;

/** Copies a device's descriptors into plain values, unless `wanted` turns its ids down. */
export function describeDevice(
  lib: Libusb,
  device: Deno.PointerObject,
  wanted: IdFilter,
): UsbDevice | undefined {
  const bytes = new Uint8Array(DEVICE.sizeof);
  check(lib, lib.libusb_get_device_descriptor(device, bytes));
  const view = new DataView(bytes.buffer);
  const vendor = view.getUint16(DEVICE.idVendor, true);
  const product = view.getUint16(DEVICE.idProduct, true);
  if (!wanted(vendor, product)) return undefined;

  const bus = lib.libusb_get_bus_number(device);
  const ports = new Uint8Array(MAX_PORT_DEPTH);
  const depth = Math.max(0, lib.libusb_get_port_numbers(device, ports, ports.length));
  const settings: UsbSetting[] = [];
  for (let index = 0; index < bytes[DEVICE.bNumConfigurations]; index++) {
    const get = (out: BufferSource): number => lib.libusb_get_config_descriptor(device, index, out);
    settings.push(...readConfig(lib, get, settingsOf) ?? []);
  }
  const config = readConfig(
    lib,
    (out) => lib.libusb_get_active_config_descriptor(device, out),
    (active) => active.getUint8(CONFIG.bConfigurationValue),
  );
  return {
    vendor,
    product,
    bus,
    address: lib.libusb_get_device_address(device),
    path: `${bus}-${ports.subarray(0, depth).join(".")}`,
    serialIndex: bytes[DEVICE.iSerialNumber],
    config: config ?? 0,
    settings,
  };
}

/** Gives undefined for a configuration that is absent or malformed, so that it hides no other. */
function readConfig<T>(
  lib: Libusb,
  get: (out: BufferSource) => number,
  read: (config: Deno.UnsafePointerView) => T,
): T | undefined {
  let config: Deno.PointerObject | null = null;
  try {
    config = pointerFrom(lib, get);
    return read(new Deno.UnsafePointerView(config));
  } catch (error) {
    if (error instanceof UsbError) return undefined;
    throw error;
  } finally {
    lib.libusb_free_config_descriptor(config);
  }
}

function settingsOf(config: Deno.UnsafePointerView): UsbSetting[] {
  const count = config.getUint8(CONFIG.bNumInterfaces);
  return structsAt(config.getPointer(CONFIG.interface), count, INTERFACE.sizeof)
    .flatMap((entry) =>
      structsAt(
        entry.getPointer(INTERFACE.altsetting),
        entry.getInt32(INTERFACE.num_altsetting),
        SETTING.sizeof,
      )
    )
    .map((setting) => readSetting(config.getUint8(CONFIG.bConfigurationValue), setting));
}

function readSetting(config: number, view: Deno.UnsafePointerView): UsbSetting {
  const setting: UsbSetting = {
    config,
    interface: view.getUint8(SETTING.bInterfaceNumber),
    altsetting: view.getUint8(SETTING.bAlternateSetting),
    class: view.getUint8(SETTING.bInterfaceClass),
    subclass: view.getUint8(SETTING.bInterfaceSubClass),
    nameIndex: view.getUint8(SETTING.iInterface),
  };
  const count = view.getUint8(SETTING.bNumEndpoints);
  for (const endpoint of structsAt(view.getPointer(SETTING.endpoint), count, ENDPOINT.sizeof)) {
    const address = endpoint.getUint8(ENDPOINT.bEndpointAddress);
    const type = endpoint.getUint8(ENDPOINT.bmAttributes) & LIBUSB.TRANSFER_TYPE_MASK;
    const isIn = (address & LIBUSB.ENDPOINT_IN) !== 0;
    if (type === LIBUSB.TRANSFER_TYPE_BULK) setting[isIn ? "bulkIn" : "bulkOut"] ??= address;
    if (type === LIBUSB.TRANSFER_TYPE_INTERRUPT && isIn) setting.interruptIn ??= address;
  }
  return setting;
}

function structsAt(
  first: Deno.PointerValue,
  count: number,
  size: number,
): Deno.UnsafePointerView[] {
  if (first === null) return [];
  return Array.from(
    { length: count },
    (_, index) => new Deno.UnsafePointerView(Deno.UnsafePointer.offset(first, index * size)!),
  );
}
