import { UsbError } from "../../../ffi/usb/libusb.ts";
import { UsbHost } from "../../../ffi/usb/host.ts";
import type { InterfaceHandlers } from "../../../ffi/usb/interface.ts";
import { chooseSlot, idsFor, type UsbFilter } from "./board_choice.ts";
import { BoardError, explainRefusal, explainStartFailure } from "./board_error.ts";
import { byPath, describeBoard, isKnownBoard } from "./board_kinds.ts";
import { type BoardSlot, inspectBoard } from "./board_slots.ts";

export { BoardError, type BoardSlot, type UsbFilter };

/** What a port reports. None is called from within `claim()`, `send()` or `close()`. */
export type PortHandlers = InterfaceHandlers;

/** The USB side of one slot. */
export interface Port {
  /** Such as `2-1.1`. */
  readonly path: string;
  readonly interfaceNumber: number;
  /** Such as `sysmoQMOD (1d50:4004) at 2-1.1, interface 0`. */
  readonly description: string;
  /** Copies 1 to 280 bytes into one OUT transfer, submitted at once and in order. */
  send(message: Uint8Array): void;
  /** Calls the handlers for what has arrived by now. Not from within a handler. */
  catchUp(): void;
  /** Lets queued OUT transfers finish, for at most 1 s, then gives the interface up. */
  close(): Promise<void>;
}

/** The attached boards. One serves all slots of a process; it loads libusb on first use. */
export class Boards {
  #host: UsbHost | undefined;

  /** Opens the one slot that `filter` picks. Throws a BoardError. */
  claim(filter: UsbFilter, handlers: PortHandlers): Port {
    return this.#withHost((host) => {
      const { device, setting } = chooseSlot(host.devices(idsFor(filter)), filter);
      const description = `${describeBoard(device)}, interface ${setting.interface}`;
      try {
        const claimed = host.claim(device, setting, handlers);
        return {
          path: device.path,
          interfaceNumber: setting.interface,
          description,
          send: (message) => claimed.send(message),
          catchUp: () => claimed.catchUp(),
          close: () => claimed.close(),
        };
      } catch (error) {
        if (!(error instanceof UsbError)) throw error;
        throw new BoardError(`Cannot open ${description}: ${explainRefusal(error)}`);
      }
    });
  }

  /** Every slot of the known boards, in bus order. Blocks while it asks them. Throws a BoardError. */
  list(): BoardSlot[] {
    return this.#withHost((host) => host.inspect(isKnownBoard, inspectBoard).flat().sort(byPath));
  }

  #withHost<T>(use: (host: UsbHost) => T): T {
    try {
      return use(this.#host ??= new UsbHost());
    } catch (error) {
      throw explainStartFailure(error);
    }
  }
}
