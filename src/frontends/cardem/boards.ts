import { UsbError } from "../../../ffi/usb/libusb.ts";
import type { UsbDevice } from "../../../ffi/usb/descriptors.ts";
import { UsbHost } from "../../../ffi/usb/host.ts";
import {
  type Board,
  chooseSlot,
  idsFor,
  listBoards,
  noBoardFound,
  type UsbFilter,
  whyUnusable,
} from "./board_choice.ts";
import { BoardError, explainRefusal, explainStartFailure, NotYetKnown } from "./board_error.ts";
import { byPath, describeBoard, firmwareStringIndex, isKnownBoard } from "./board_kinds.ts";
import { type BoardSlot, inspectBoard } from "./board_slots.ts";
import type { Port, PortHandlers, PortSource } from "./port.ts";
import { Serials } from "./serials.ts";

export { BoardError, type BoardSlot, type UsbFilter };

/** The attached boards. One instance serves all slots of a process, and loads libusb on first use. */
export class Boards implements PortSource {
  #usb: { host: UsbHost; serials: Serials } | undefined;
  /** The last list of boards that an error carried, for each way of looking for them. */
  readonly #listed = new Map<string, { devices: UsbDevice[]; text: string }>();

  /** Opens the one slot that `filter` picks. Throws a BoardError. */
  claim(filter: UsbFilter, handlers: PortHandlers): Port {
    return this.#withHost((host, serials) => {
      const devices = host.devices(idsFor(filter));
      const boards: Board[] = filter.serial ? serials.of(devices) : devices;
      const choice = chooseSlot(boards, filter);
      if (!choice) throw this.#notFound(devices, boards, filter);
      const { device, setting } = choice;
      const description = `${describeBoard(device)}, interface ${setting.interface}`;
      try {
        const onLost = (reason: string): void => {
          serials.forget(device.path);
          handlers.onLost(reason);
        };
        const claimed = host.claim(device, setting, { ...handlers, onLost });
        return {
          path: device.path,
          interfaceNumber: setting.interface,
          description,
          product: isKnownBoard(device.vendor, device.product) ? device.product : undefined,
          firmware: claimed.readString(firmwareStringIndex(device)),
          send: (message) => claimed.send(message),
          flush: () => claimed.flush(),
          catchUp: () => claimed.catchUp(),
          close: () => claimed.close(),
        };
      } catch (cause) {
        if (!(cause instanceof UsbError)) throw cause;
        throw new BoardError(`Cannot open ${description}: ${explainRefusal(cause)}`, { cause });
      }
    });
  }

  /** Reads the serial numbers that `filter` needs, so that claim() can decide at once. */
  async prepare(filter: UsbFilter): Promise<void> {
    if (!filter.serial) return;
    try {
      await this.#withHost((host, serials) => serials.read(host.devices(idsFor(filter))));
    } catch (error) {
      // claim() will throw the same error, and its caller knows whether to wait.
      if (!(error instanceof BoardError)) throw error;
    }
  }

  /** Every slot of the known boards, in bus order. Blocks while it asks them. Throws a BoardError. */
  list(): BoardSlot[] {
    return this.#withHost((host) => host.inspect(isKnownBoard, inspectBoard).flat().sort(byPath));
  }

  /** Only the first error after a change lists the boards, however many slots miss theirs. */
  #notFound(devices: UsbDevice[], boards: Board[], filter: UsbFilter): BoardError {
    if (filter.serial && boards.some((board) => !board.serial && !board.whyNoSerial)) {
      return new NotYetKnown("The boards' serial numbers are still being read");
    }
    const problem = noBoardFound(filter);
    if (boards.length === 0) {
      return new BoardError(
        `${problem}: none is attached. Check the USB cable and the board's power.`,
        { reason: "none is attached; it may be unplugged, or have no power" },
      );
    }
    const ids = idsFor(filter) === isKnownBoard ? "known" : `${filter.vendor}:${filter.product}`;
    const key = filter.serial ? `${ids} with serials` : ids;
    const last = this.#listed.get(key);
    const text = last?.devices === devices ? last.text : listBoards(boards);
    this.#listed.set(key, { devices, text });
    const message = text === last?.text ? `${problem}.` : `${problem}.\nAttached are:${text}`;
    return new BoardError(message, { reason: whyUnusable(boards, filter) });
  }

  #withHost<T>(use: (host: UsbHost, serials: Serials) => T): T {
    try {
      if (!this.#usb) {
        const host = new UsbHost();
        this.#usb = { host, serials: new Serials(host) };
      }
      return use(this.#usb.host, this.#usb.serials);
    } catch (error) {
      throw explainStartFailure(error);
    }
  }
}
