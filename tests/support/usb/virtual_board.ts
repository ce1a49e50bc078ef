/**
 * Boards on a virtual USB bus, for programs on the real libusb:
 *
 *     await using bus = new VirtualBus();
 *     const { modem, firmware } = bus.plug({ product: "qmod", path: "2-1.1" }).slots[0];
 *     // Start a program with `bus.env` in its environment.
 *     await modem.ready();
 *     assert.equal(await modem.exchange("00b0000002"), "12349000");
 *     assert.deepEqual(bus.violations, []);
 */
import { fileURLToPath } from "node:url";
import { systemClock } from "../../../src/time/clock.ts";
import { FirmwareSlot } from "./firmware_model.ts";
import { type FirmwareVersion, VERSIONS } from "./firmware_timing.ts";
import { Errno, Op, ShimLink } from "./usb_frames.ts";
import {
  boardDescriptors,
  hubDescriptors,
  type Mode,
  PRODUCTS,
  Strings,
} from "./virtual_descriptors.ts";
import { VirtualModem } from "./virtual_modem.ts";
import { UsbDevice, UsbInterface } from "./virtual_usbfs.ts";

const SHIM = fileURLToPath(new URL("../../../build/usb_shim.so", import.meta.url));

export interface BoardOptions {
  /** Default: `simtrace2`, which has one slot. */
  product?: keyof typeof PRODUCTS;
  /** Default: the first free port of the hub `2-1`. */
  path?: string;
  mode?: Mode;
  firmware?: FirmwareVersion;
  /** Whether the line and the interrupt endpoint take their real time. By default they take none. */
  paced?: boolean;
  /** By default every modem is reset on request, as if a script did it where the board cannot. */
  resetLine?: boolean;
  serial?: string;
  /** Vendor and product id, if not the product's own. */
  ids?: [number, number];
  /** The configuration that it starts in; 0 for none. */
  config?: number;
  /** Alternate settings of each slot. */
  altsettings?: number;
  permitted?: boolean;
}

export interface VirtualSlot {
  firmware: FirmwareSlot;
  modem: VirtualModem;
  /** The host's side: who has claimed it, the queued transfers, and faults to inject. */
  usb: UsbInterface;
}

/** A board from being plugged in until it is unplugged. */
export class VirtualBoard {
  readonly slots: VirtualSlot[];
  readonly device: UsbDevice;
  readonly descriptors: Uint8Array;
  readonly serial: string;
  readonly version: string;
  /** Whether its device node may be opened. */
  permitted: boolean;

  constructor(
    private readonly bus: VirtualBus,
    readonly path: string,
    readonly address: number,
    private readonly options: BoardOptions,
  ) {
    const { mode = "cardem", firmware: version = "0.9", altsettings = 1 } = options;
    const { id, name, slots } = PRODUCTS[options.product ?? "simtrace2"];
    const [vendor, product] = options.ids ?? [0x1d50, id];
    this.permitted = options.permitted ?? true;
    this.serial = options.serial ?? address.toString(16).padStart(32, "0");
    const { name: versionName, intervalMs } = VERSIONS[version];
    this.version = versionName;
    this.descriptors = boardDescriptors({ vendor, product, mode, slots, altsettings, intervalMs });
    this.slots = Array.from({ length: mode === "cardem" ? slots : 0 }, () => {
      const firmware = new FirmwareSlot(version, options.paced ? systemClock : undefined);
      firmware.hasPresencePin = options.product !== "qmod";
      firmware.hasResetLine = options.resetLine ?? true;
      return { firmware, modem: new VirtualModem(firmware), usb: new UsbInterface(firmware) };
    });
    this.device = new UsbDevice(
      this.slots.map(({ usb }) => usb),
      { [Strings.PRODUCT]: name, [Strings.SERIAL]: this.serial, [Strings.VERSION]: this.version },
      (config) => bus.setAttribute(path, "bConfigurationValue", config),
    );
  }

  get violations() {
    return this.device.violations.concat(...this.slots.map((slot) => slot.firmware.violations));
  }

  /** With `errorsForMs`, transfers fail for that long before the hub notices. */
  async unplug({ errorsForMs = 0 } = {}) {
    if (errorsForMs > 0) {
      for (const { usb } of this.slots) usb.pipes.forEach((pipe) => pipe.fail("error", Infinity));
      await new Promise((resolve) => setTimeout(resolve, errorsForMs));
    }
    this.bus.remove(this);
    const links = [...this.device.links];
    await Promise.all(links.map((link) => link.close()));
    for (const link of links) this.device.closed(link);
    for (const { modem } of this.slots) modem.powerOff();
  }

  /** Plugs it in again at the same port. It has a new address and remembers nothing. */
  replug() {
    return this.bus.plug({ ...this.options, path: this.path, serial: this.serial });
  }
}

export class VirtualBus {
  readonly #directory = Deno.makeTempDirSync({ prefix: "usb-" });
  /** What a program needs in its environment to be on this bus, with a status socket of its own. */
  readonly env = {
    LD_PRELOAD: SHIM,
    USB_SHIM_DIR: this.#directory,
    XDG_RUNTIME_DIR: this.#directory,
  };
  readonly #listener: Deno.Listener;
  readonly #attached = new Set<VirtualBoard>();
  readonly #ever: VirtualBoard[] = [];
  /** The address of each board and hub, by its name in sysfs. */
  readonly #addresses = new Map<string, number>();
  readonly #links = new Set<ShimLink>();
  readonly #monitors = new Set<ShimLink>();
  readonly #udevEvents: boolean;
  #lastAddress = 0;

  /** Without `udevEvents` it is like a container's bus: only a new scan shows a change. */
  constructor({ udevEvents = true } = {}) {
    // The loader would only warn of a missing shim, and leave the program on the real bus.
    Deno.statSync(SHIM);
    this.#udevEvents = udevEvents;
    Deno.mkdirSync(`${this.#directory}/sys`);
    this.#listener = Deno.listen({ transport: "unix", path: `${this.#directory}/bus` });
    this.#accept();
  }

  /** Those of every board that was ever plugged in. */
  get violations() {
    return this.#ever.flatMap((board) => board.violations);
  }

  plug(options: BoardOptions = {}) {
    let port = 1;
    while (this.#addresses.has(`2-1.${port}`)) port++;
    const path = options.path ?? `2-1.${port}`;
    this.#addHubFor(path);
    const board = new VirtualBoard(this, path, this.#nextAddress(), options);
    this.#attached.add(board);
    this.#ever.push(board);
    this.#add(path, board.address, board.descriptors, options.config);
    return board;
  }

  /** For {@link VirtualBoard.unplug}. */
  remove(board: VirtualBoard) {
    if (!this.#attached.delete(board)) return;
    Deno.renameSync(`${this.#directory}/sys/${board.path}`, `${this.#directory}/gone`);
    Deno.removeSync(`${this.#directory}/gone`, { recursive: true });
    this.#addresses.delete(board.path);
    this.#announce("remove", board.path, board.address);
  }

  /** Writes a sysfs attribute. For 0 it is empty, as that of an unconfigured device is. */
  setAttribute(name: string, attribute: string, value: number) {
    Deno.writeTextFileSync(
      `${this.#directory}/sys/${name}/${attribute}`,
      value ? `${value}\n` : "",
    );
  }

  async [Symbol.asyncDispose]() {
    this.#listener.close();
    await Promise.all([...this.#attached].map((board) => board.unplug()));
    await Promise.all([...this.#links].map((link) => link.close()));
    await Deno.remove(this.#directory, { recursive: true });
  }

  #nextAddress() {
    const taken = new Set(this.#addresses.values());
    do this.#lastAddress = this.#lastAddress % 127 + 1; while (taken.has(this.#lastAddress));
    return this.#lastAddress;
  }

  #addHubFor(path: string) {
    const hub = path.includes(".") ? path.replace(/\.\d+$/, "") : `usb${busNumber(path)}`;
    if (this.#addresses.has(hub)) return;
    if (!hub.startsWith("usb")) this.#addHubFor(hub);
    this.#add(hub, this.#nextAddress(), hubDescriptors());
  }

  #add(name: string, address: number, descriptors: Uint8Array, config = 1) {
    // Made under a hidden name, so that a scan sees all of it or nothing.
    const draft = `${this.#directory}/sys/.new`;
    Deno.mkdirSync(draft);
    Deno.writeFileSync(`${draft}/descriptors`, descriptors);
    this.setAttribute(".new", "busnum", busNumber(name));
    this.setAttribute(".new", "devnum", address);
    this.setAttribute(".new", "speed", 12);
    this.setAttribute(".new", "bConfigurationValue", config);
    Deno.renameSync(draft, `${this.#directory}/sys/${name}`);
    this.#addresses.set(name, address);
    this.#announce("add", name, address);
  }

  /** Sends a `struct udev_device` of usb_shim_udev.h. */
  #announce(action: string, name: string, address: number) {
    if (!this.#udevEvents) return;
    const node = `/dev/bus/usb/${busNumber(name)}/${address}`;
    const record = action.padEnd(8, "\0") + node.padEnd(24, "\0") + name.padEnd(32, "\0");
    for (const link of this.#monitors) link.send(new TextEncoder().encode(record));
  }

  async #accept() {
    for await (const conn of this.#listener) this.#serve(new ShimLink(conn));
  }

  async #serve(link: ShimLink) {
    let device: UsbDevice | undefined;
    this.#links.add(link);
    await link.read((frame) => {
      if (device) return device.handle(link, frame);
      if (frame.op === Op.MONITOR) {
        this.#monitors.add(link);
        return link.answer(0);
      }
      const board = [...this.#attached].find(({ path, address }) =>
        busNumber(path) === frame.id && address === frame.value
      );
      if (!board?.permitted) return link.answer(board ? Errno.EACCES : Errno.ENOENT);
      device = board.device;
      device.links.add(link);
      link.answer(0);
    });
    device?.closed(link);
    this.#monitors.delete(link);
    this.#links.delete(link);
    await link.close();
  }
}

function busNumber(name: string) {
  return Number(name.match(/\d+/)![0]);
}
