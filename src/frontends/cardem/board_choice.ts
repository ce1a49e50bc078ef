import type { IdFilter, UsbDevice } from "../../../ffi/usb/descriptors.ts";
import type { StreamSetting } from "../../../ffi/usb/interface.ts";
import { BoardError } from "./board_error.ts";
import {
  BOARD_VENDOR,
  byPath,
  describeBoard,
  formatId,
  isKnownBoard,
  slotsOf,
  whyNoSlot,
} from "./board_kinds.ts";

/** The USB flags. Each one that is given narrows the search. */
export interface UsbFilter {
  vendor?: number;
  product?: number;
  /** Default: the current configuration. */
  config?: number;
  /** Default: the first cardem interface. */
  interface?: number;
  altsetting?: number;
  /** 0 means any, as it does to Osmocom's client. */
  address?: number;
  /** Such as `2-1.1`; empty means any. */
  path?: string;
  /** The serial number, in lower case. */
  serial?: string;
}

/** A device and, if a filter needed it and it has been read, its serial number. */
export interface Board extends UsbDevice {
  serial?: string;
  whyNoSerial?: string;
}

/** The USB ids to scan for: those of the known boards, and any other that the filter names. */
export function idsFor({ vendor = BOARD_VENDOR, product }: UsbFilter): IdFilter {
  const namesKnown = product === undefined
    ? vendor === BOARD_VENDOR
    : isKnownBoard(vendor, product);
  if (namesKnown) return isKnownBoard;
  return (v, p) => isKnownBoard(v, p) || (v === vendor && p === (product ?? p));
}

/** Picks the slot that `filter` means, if there is one. Throws a BoardError if there are several. */
export function chooseSlot(
  devices: Board[],
  filter: UsbFilter,
): { device: Board; setting: StreamSetting } | undefined {
  const matches = devices.filter((device) => matchesDevice(device, filter)).flatMap((device) => {
    const setting = slotsOf(device).find((slot) =>
      slot.config === (filter.config ?? device.config) &&
      slot.interface === (filter.interface ?? slot.interface) &&
      slot.altsetting === (filter.altsetting ?? 0)
    );
    return setting ? [{ device, setting }] : [];
  });
  if (matches.length <= 1) return matches[0];
  const flags = flagsOf(filter);
  const boards = listBoards(matches.map(({ device }) => device));
  throw new BoardError(
    `Several boards match${flags && ` ${flags}`}; pick one with its flags:${boards}`,
    { permanent: true },
  );
}

/** The start of the message for a filter that picks nothing. */
export function noBoardFound(filter: UsbFilter): string {
  const flags = flagsOf(filter);
  return `No card-emulation board found${flags && ` that matches ${flags}`}`;
}

/** Why a device that `filter` picks has no slot to offer, if there is such a device. */
export function whyUnusable(devices: Board[], filter: UsbFilter): string | undefined {
  const device = devices.find((each) => matchesDevice(each, filter) && slotsOf(each).length === 0);
  return device && `${describeBoard(device)} has the wrong firmware: ${whyNoSlot(device)}`;
}

/** The narrowest filter that picks a slot, whatever else is attached. */
export function filterFor(device: UsbDevice, slot: StreamSetting): UsbFilter {
  const { vendor, product, path } = device;
  return {
    ...(isKnownBoard(vendor, product) ? {} : { vendor, product }),
    path,
    ...(slot.config === device.config ? {} : { config: slot.config }),
    interface: slot.interface,
    ...(slot.altsetting === 0 ? {} : { altsetting: slot.altsetting }),
  };
}

function matchesDevice(device: Board, filter: UsbFilter): boolean {
  return device.vendor === (filter.vendor ?? device.vendor) &&
    device.product === (filter.product ?? device.product) &&
    device.address === (filter.address || device.address) &&
    device.path === (filter.path || device.path) &&
    device.serial === (filter.serial ?? device.serial);
}

/** A filter as it is typed. */
function flagsOf(filter: UsbFilter): string {
  const flags = {
    V: filter.vendor === undefined ? undefined : formatId(filter.vendor),
    P: filter.product === undefined ? undefined : formatId(filter.product),
    H: filter.path || undefined,
    "-usb-serial": filter.serial,
    A: filter.address || undefined,
    C: filter.config,
    I: filter.interface,
    S: filter.altsetting || undefined,
  };
  return Object.entries(flags)
    .flatMap(([letter, value]) => value === undefined ? [] : `-${letter} ${value}`)
    .join(" ");
}

/** A line for each slot, and for each board that has none. */
export function listBoards(devices: Board[]): string {
  return devices.toSorted(byPath).flatMap((device) => {
    const choices = slotsOf(device).map((slot) => flagsOf(filterFor(device, slot)));
    const { serial, whyNoSerial } = device;
    const name = `${describeBoard(device)}, address ${device.address}` +
      (serial ? `, serial ${serial}` : whyNoSerial ? `, serial unknown (${whyNoSerial})` : "");
    return (choices.length > 0 ? choices : [whyNoSlot(device)])
      .map((text) => `\n  ${name}: ${text}`);
  }).join("");
}
