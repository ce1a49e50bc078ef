import type { UsbDevice, UsbSetting } from "../../../ffi/usb/descriptors.ts";
import type { StreamSetting } from "../../../ffi/usb/interface.ts";

/** The vendor id of every known board. */
export const BOARD_VENDOR = 0x1d50;

const NAMES = new Map([
  [0x4001, "OWHW"],
  [0x4004, "sysmoQMOD"],
  [0x60e3, "SIMtrace2"],
  [0x616d, "octsimtest"],
  [0x616e, "ngff-cardem"],
  // Old bootloaders have ids of their own.
  [0x4000, "OWHW"],
  [0x4003, "sysmoQMOD"],
  [0x60e2, "SIMtrace2"],
]);

const QMOD = 0x4004;
/** OWHW, SIMtrace2 and octsimtest ignore MODEM_RESET: they have no line for it. */
const WITHOUT_RESET_LINE = [0x4001, 0x60e3, 0x616d];

const CLASS_VENDOR = 0xff;
const SUBCLASS_SNIFFER = 1;
const SUBCLASS_CARDEM = 2;
const SUBCLASS_VERSION = 0xff;
const CLASS_APPLICATION = 0xfe;
const SUBCLASS_DFU = 1;

/** True for the ids of a board that can run the cardem firmware. */
export function isKnownBoard(vendor: number, product: number): boolean {
  return vendor === BOARD_VENDOR && NAMES.has(product);
}

/** False for the boards that are known to have no way of resetting their modem. */
export function canResetModem(product: number | undefined): boolean {
  return !WITHOUT_RESET_LINE.includes(product ?? 0);
}

/** False for the sysmoQMOD, which cannot signal that a card is in. */
export function hasPresencePin(product: number | undefined): boolean {
  return product !== QMOD;
}

/** A USB id as four hex digits. */
export function formatId(id: number): string {
  return id.toString(16).padStart(4, "0");
}

/** The product's name, such as `sysmoQMOD`. */
export function boardName({ vendor, product }: UsbDevice): string {
  return isKnownBoard(vendor, product) ? NAMES.get(product)! : "USB device";
}

/** Such as `sysmoQMOD (1d50:4004) at 2-1.1`. */
export function describeBoard(device: UsbDevice): string {
  const ids = `${formatId(device.vendor)}:${formatId(device.product)}`;
  return `${boardName(device)} (${ids}) at ${device.path}`;
}

/** Orders boards by their place on the bus, port 2 before port 10. */
export function byPath(a: { path: string }, b: { path: string }): number {
  const [left, right] = [a, b].map(({ path }) => path.replace(/\d+/g, (n) => n.padStart(3, "0")));
  return left < right ? -1 : left > right ? 1 : 0;
}

/** A device's card-emulation interfaces, in every configuration but 0, which reboots the chip. */
export function slotsOf(device: UsbDevice): StreamSetting[] {
  return device.settings.filter((setting): setting is StreamSetting =>
    setting.config !== 0 && is(setting, CLASS_VENDOR, SUBCLASS_CARDEM) &&
    setting.bulkOut !== undefined && setting.bulkIn !== undefined &&
    setting.interruptIn !== undefined
  );
}

/** The index of the string that holds the firmware's version, or 0. */
export function firmwareStringIndex({ settings }: UsbDevice): number {
  return settings.find((setting) => is(setting, CLASS_VENDOR, SUBCLASS_VERSION))?.nameIndex ?? 0;
}

/** Says why a device has no slot. */
export function whyNoSlot({ settings }: UsbDevice): string {
  const has = (usbClass: number, subclass: number): boolean =>
    settings.some((setting) => is(setting, usbClass, subclass));
  if (has(CLASS_VENDOR, SUBCLASS_CARDEM)) return "its cardem interface lacks an endpoint";
  if (has(CLASS_VENDOR, SUBCLASS_SNIFFER)) {
    return "it runs the sniffer (trace) firmware; flash the cardem firmware with dfu-util";
  }
  // Asked last, as the other firmwares have a DFU interface too, through which they are updated.
  if (has(CLASS_APPLICATION, SUBCLASS_DFU)) {
    return "it is in DFU mode (bootloader); replug it, or flash the cardem firmware with dfu-util";
  }
  return "it has no card-emulation interface";
}

function is(setting: UsbSetting, usbClass: number, subclass: number): boolean {
  return setting.class === usbClass && setting.subclass === subclass;
}
