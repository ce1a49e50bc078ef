import { UsbError } from "../../../ffi/usb/libusb.ts";
import { UsbHost } from "../../../ffi/usb/host.ts";
import { chooseSlot, idsFor, type UsbFilter } from "./board_choice.ts";
import { BoardError, explainRefusal, explainStartFailure } from "./board_error.ts";
import { byPath, describeBoard, isKnownBoard } from "./board_kinds.ts";
import { type BoardSlot, inspectBoard } from "./board_slots.ts";
import type { Port, PortHandlers, PortSource } from "./port.ts";

export { BoardError, type BoardSlot, type UsbFilter };

/** The attached boards. One serves all slots of a process; it loads libusb on first use. */
export class Boards implements PortSource {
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
