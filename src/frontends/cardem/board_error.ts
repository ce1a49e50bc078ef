import { LIBUSB, LibusbMissingError, UsbError } from "../../../ffi/usb/libusb.ts";

/** A board cannot be used. The message is meant for the user, and may have several lines. */
export class BoardError extends Error {
  /** Waiting cannot help: libusb is missing, or several boards match. */
  readonly permanent: boolean;
  /** The cause as one clause, for the problem `noBoard`. The message's first line by default. */
  readonly reason: string;

  constructor(
    message: string,
    options: ErrorOptions & { permanent?: boolean; reason?: string } = {},
  ) {
    super(message, options);
    this.permanent = options.permanent ?? false;
    this.reason = options.reason ?? asClause(message);
  }
}

/** The first line of a message, without its capital and its full stop. */
export function asClause(message: string): string {
  return message.split("\n")[0].replace(/^./, (first) => first.toLowerCase()).replace(/[.:]$/, "");
}

/** Serial numbers are still being read, so it is not yet known whether the board is there. */
export class NotYetKnown extends BoardError {}

/** Says why libusb refused to open or claim a board, and what to do about it. */
export function explainRefusal(error: UsbError): string {
  switch (error.code) {
    case LIBUSB.ERROR_ACCESS:
      return "no permission; install the udev rule 60-osmo-remsim.rules, " +
        "add this user to the group plugdev and replug the board";
    case LIBUSB.ERROR_BUSY:
      return "the interface is in use (busy); stop the other program or slot that has it";
    case LIBUSB.ERROR_NO_DEVICE:
      return "the board was unplugged, or its node under /dev/bus/usb is missing";
    default:
      return error.message;
  }
}

/** Turns a failure to load or start libusb into a BoardError; any other is returned as it is. */
export function explainStartFailure(error: unknown): unknown {
  if (error instanceof LibusbMissingError) {
    return new BoardError(
      "Cannot load libusb, which USB boards need: install the package libusb-1.0-0 " +
        `(libusb1 on Fedora). ${error.message}`,
      { permanent: true, cause: error },
    );
  }
  if (!(error instanceof UsbError)) return error;
  return new BoardError(
    `Cannot start libusb: ${error.message}. It needs /sys, /dev/bus/usb and netlink sockets.`,
    { cause: error },
  );
}
