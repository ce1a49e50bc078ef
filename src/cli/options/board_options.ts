import type { BoardSettings } from "../../frontends/cardem/emulator.ts";
import { parseCardSendsRule } from "../../iso7816/direction.ts";
import type { OptionTable, Values } from "./options.ts";
import { wholeNumber } from "./value_parsers.ts";

function parseUsbId(text: string): number {
  const digits = /^\s*(?:0x)?([0-9a-f]{1,4})\s*$/i.exec(text)?.[1];
  if (!digits) throw new Error("expected up to four hex digits, such as 1d50");
  return parseInt(digits, 16);
}

function parseUsbPath(text: string): string {
  if (/^\d+-\d+(\.\d+)*$/.test(text.trim())) return text.trim();
  throw new Error("expected a USB path such as 2-1.1");
}

function parseUsbSerial(text: string): string {
  if (/^[ -~]{1,126}$/.test(text.trim())) return text.trim().toLowerCase();
  throw new Error('expected a serial number, as "osmo-remsim list" shows it');
}

const byte = wholeNumber(0, 255);

/** The options that pick a board and set it up. */
export const BOARD_OPTIONS = {
  "usb-vendor": { short: "V", value: "HEX", parse: parseUsbId, help: "Only this USB vendor id" },
  "usb-product": { short: "P", value: "HEX", parse: parseUsbId, help: "Only this USB product id" },
  "usb-config": {
    short: "C",
    value: "NUMBER",
    // Configuration 0 would reboot the board.
    parse: wholeNumber(1, 255),
    numeric: true,
    help: "USB configuration (default: the current one)",
  },
  "usb-interface": {
    short: "I",
    value: "NUMBER",
    parse: byte,
    numeric: true,
    help: "USB interface, that is, the board's slot (default: the first)",
  },
  "usb-altsetting": {
    short: "S",
    value: "NUMBER",
    parse: byte,
    numeric: true,
    default: "0",
    help: "USB alternate setting",
  },
  "usb-address": {
    short: "A",
    value: "NUMBER",
    parse: byte,
    numeric: true,
    help: "Only this USB device address",
  },
  "usb-path": {
    short: "H",
    value: "PATH",
    parse: parseUsbPath,
    help: "Only the board at this USB path, such as 2-1.1",
  },
  "usb-serial": {
    value: "SERIAL",
    parse: parseUsbSerial,
    help: "Only the board with this serial number, wherever it is plugged in",
  },
  "set-sim-presence": {
    short: "Z",
    value: "0|1",
    parse: wholeNumber(0, 1),
    numeric: true,
    help: "The level of the presence pin with a card in",
  },
  "card-sends": {
    value: "CLA:INS",
    parse: parseCardSendsRule,
    repeat: true,
    help: "Treat this command as one that gets data from the card; repeatable",
  },
} as const satisfies OptionTable;

/** Turns options into a board's settings. */
export function boardSettings(values: Values<typeof BOARD_OPTIONS>): BoardSettings {
  return {
    filter: {
      vendor: values["usb-vendor"],
      product: values["usb-product"],
      config: values["usb-config"],
      interface: values["usb-interface"],
      altsetting: values["usb-altsetting"],
      address: values["usb-address"],
      path: values["usb-path"],
      serial: values["usb-serial"],
    },
    presenceLevel: values["set-sim-presence"],
    cardSends: values["card-sends"],
  };
}
