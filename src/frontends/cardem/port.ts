// What the emulator needs from USB. `Boards` provides it with libusb; the simulation has its own.

import type { InterfaceHandlers } from "../../../ffi/usb/interface.ts";
import type { UsbFilter } from "./board_choice.ts";

/** What a port reports. None is called from within `claim()`, `send()` or `close()`. */
export type PortHandlers = InterfaceHandlers;

/** The USB side of one slot. */
export interface Port {
  /** Such as `2-1.1`. */
  readonly path: string;
  readonly interfaceNumber: number;
  /** Such as `sysmoQMOD (1d50:4004) at 2-1.1, interface 0`. */
  readonly description: string;
  /** The USB product id, which tells what the board is wired to do. */
  readonly product?: number;
  /** The firmware's version as the board gives it, such as `0.8.1`. Never rejects. */
  readonly firmware?: string | Promise<string | undefined>;
  /** Copies 1 to 280 bytes into one OUT transfer, submitted at once and in order. */
  send(message: Uint8Array): void;
  /** Resolves once the board has taken all that was sent, or has been lost. */
  flush(): Promise<void>;
  /** Calls the handlers for what has arrived by now. Not from within a handler. */
  catchUp(): void;
  /** Lets queued OUT transfers finish, for at most 1 s, then gives the interface up. */
  close(): Promise<void>;
}

/** Where ports come from. */
export interface PortSource {
  /** Opens the one slot that `filter` picks. Throws a BoardError. */
  claim(filter: UsbFilter, handlers: PortHandlers): Port;
}
