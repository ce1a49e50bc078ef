// A one-slot board that is a real USB device to the kernel: a FunctionFS gadget on dummy_hcd, whose
// packets go to and from the firmware model.

import { type InEndpoint, PACKET_SIZE } from "../support/usb/firmware_endpoint.ts";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { ENDPOINTS, PRODUCTS } from "../support/usb/virtual_descriptors.ts";
import { VirtualModem } from "../support/usb/virtual_modem.ts";
import { sleep, until } from "../support/wait.ts";

const GADGET = "/sys/kernel/config/usb_gadget/board";
const FILES = "/dev/board";
const O_RDWR = 2;
// From linux/usb/functionfs.h.
const [STRINGS_MAGIC, DESCRIPTORS_MAGIC_V2, HAS_FS_DESC] = [2, 3, 1];

// Deno's own files would not pass a write of no bytes on, which is how a zero-length packet is sent.
const transfer = { parameters: ["i32", "buffer", "usize"], result: "isize", nonblocking: true };
const libc = Deno.dlopen("libc.so.6", {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  read: transfer,
  write: transfer,
}).symbols;

const words = (...values: number[]) => [...new Uint8Array(Uint32Array.from(values).buffer)];

function open(name: string) {
  const fd = libc.open(Buffer.from(`${FILES}/${name}\0`), O_RDWR);
  if (fd < 0) throw new Error(`Cannot open the gadget's ${name}`);
  return fd;
}

async function describe() {
  const endpoints = ENDPOINTS[0].flatMap((address, at) =>
    at === 2 ? [7, 5, address, 3, PACKET_SIZE, 0, 1] : [7, 5, address, 2, PACKET_SIZE, 0, 0]
  );
  const descriptors = [9, 4, 0, 0, 3, 0xff, 2, 0, 0, ...endpoints];
  const ep0 = open("ep0");
  for (
    const block of [
      [...words(DESCRIPTORS_MAGIC_V2, 16 + descriptors.length, HAS_FS_DESC, 4), ...descriptors],
      words(STRINGS_MAGIC, 16, 0, 0),
    ]
  ) {
    const written = await libc.write(ep0, Buffer.from(block), block.length);
    if (written < 0) throw new Error("FunctionFS refused the descriptors");
  }
}

export class Gadget {
  firmware = new FirmwareSlot();
  modem!: VirtualModem;
  /** Zero-length packets that have crossed the bus. */
  readonly emptyPackets = { in: 0, out: 0 };
  #wakers: (() => void)[] = [];

  static async create() {
    for (const part of ["configs/c.1", "functions/ffs.board", "strings/0x409"]) {
      Deno.mkdirSync(`${GADGET}/${part}`, { recursive: true });
    }
    Deno.writeTextFileSync(`${GADGET}/idVendor`, "0x1d50");
    Deno.writeTextFileSync(`${GADGET}/idProduct`, String(PRODUCTS.simtrace2.id));
    Deno.writeTextFileSync(`${GADGET}/strings/0x409/serialnumber`, "aa01");
    Deno.symlinkSync(`${GADGET}/functions/ffs.board`, `${GADGET}/configs/c.1/ffs.board`);
    Deno.mkdirSync(FILES);
    await new Deno.Command("mount", { args: ["-t", "functionfs", "board", FILES] }).spawn().status;
    await describe();
    const gadget = new Gadget();
    gadget.#receive(open("ep1"));
    gadget.#send(open("ep2"), () => gadget.firmware.bulkIn);
    gadget.#send(open("ep3"), () => gadget.firmware.interruptIn);
    return gadget;
  }

  /** Connects it with fresh firmware, and waits until the host has configured it. */
  async plug() {
    this.firmware = new FirmwareSlot();
    this.modem = new VirtualModem(this.firmware);
    this.modem.bootMs = 300;
    // The client takes long to start on an emulated processor.
    this.modem.timeoutMs = 120_000;
    this.firmware.bulkIn.onReady = this.firmware.interruptIn.onReady = () => {
      for (const wake of this.#wakers.splice(0)) wake();
    };
    await Deno.writeTextFile(`${GADGET}/UDC`, "dummy_udc.0");
    await until("the host to find the board", () => this.attribute("1-1:1.0/bNumEndpoints"));
  }

  async unplug() {
    await Deno.writeTextFile(`${GADGET}/UDC`, "\n");
    await until("the host to miss the board", () => !this.attribute("speed"));
  }

  /** Waits until the host's kernel has all that the firmware has sent. */
  async delivered() {
    await until("the endpoints to empty", () => this.#wakers.length === 2);
    // dummy_hcd holds a last packet until its next frame.
    await sleep(20);
  }

  /** What the host's side knows of it, from sysfs. */
  attribute(name: string) {
    try {
      return Deno.readTextFileSync(`/sys/bus/usb/devices/1-1/${name}`).trim();
    } catch {
      return undefined;
    }
  }

  /** A read fails at an unplug, and the next one waits for the replug. */
  async #receive(fd: number) {
    for (const packet = new Uint8Array(PACKET_SIZE);;) {
      const length = Number(await libc.read(fd, packet, PACKET_SIZE));
      if (length === 0) this.emptyPackets.out++;
      if (length < 0) await sleep(50);
      else this.firmware.receivePacket(packet.slice(0, length));
    }
  }

  async #send(fd: number, endpoint: () => InEndpoint) {
    for (;;) {
      const packet = endpoint().take();
      if (!packet) await new Promise<void>((wake) => this.#wakers.push(wake));
      else if (Number(await libc.write(fd, packet, packet.length)) === 0) this.emptyPackets.in++;
    }
  }
}
