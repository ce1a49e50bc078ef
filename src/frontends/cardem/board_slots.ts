import { UsbError } from "../../../ffi/usb/libusb.ts";
import type { UsbDevice, UsbSetting } from "../../../ffi/usb/descriptors.ts";
import type { UsbHandle } from "../../../ffi/usb/handle.ts";
import { filterFor, type UsbFilter } from "./board_choice.ts";
import { explainRefusal } from "./board_error.ts";
import { boardName, firmwareStringIndex, slotsOf, whyNoSlot } from "./board_kinds.ts";

/** A slot of an attached board. A board without any has one entry, with no interface. */
export interface BoardSlot {
  board: string;
  vendor: number;
  product: number;
  path: string;
  address: number;
  interface?: number;
  /** What picks this slot. */
  filter?: UsbFilter;
  /** Absent, like `firmware`, if the board cannot be opened or does not tell. */
  serial?: string;
  firmware?: string;
  usable: boolean;
  /** Why it is not usable. */
  problem?: string;
}

/** Reads a board's strings and tries each of its slots, without changing anything on it. */
export function inspectBoard(device: UsbDevice, open: () => UsbHandle): BoardSlot[] {
  let handle: UsbHandle | undefined;
  const refusal = refusalOf(() => handle = open());
  try {
    const { vendor, product, path, address } = device;
    const board = {
      board: boardName(device),
      vendor,
      product,
      path,
      address,
      serial: handle?.readString(device.serialIndex),
      firmware: handle?.readString(firmwareStringIndex(device)),
    };
    // One entry for an interface, whatever its number of alternate settings.
    const slots = slotsOf(device).filter((slot, index, all) =>
      slot.config !== all[index - 1]?.config || slot.interface !== all[index - 1].interface
    );
    if (slots.length === 0) return [{ ...board, usable: false, problem: whyNoSlot(device) }];
    return slots.map((slot) => {
      const problem = handle ? trySlot(handle, device, slot) : refusal;
      const filter = filterFor(device, slot);
      return { ...board, interface: slot.interface, filter, usable: !problem, problem };
    });
  } finally {
    handle?.close();
  }
}

function trySlot(handle: UsbHandle, device: UsbDevice, slot: UsbSetting): string | undefined {
  if (slot.config !== device.config) {
    return `the board is in USB configuration ${device.config}; it needs -C ${slot.config}`;
  }
  return refusalOf(() => {
    handle.claim({ ...slot, altsetting: 0 });
    handle.release(slot);
  });
}

function refusalOf(action: () => void): string | undefined {
  try {
    action();
    return undefined;
  } catch (error) {
    if (error instanceof UsbError) return explainRefusal(error);
    throw error;
  }
}
