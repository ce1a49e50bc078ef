/** What the kernel and the host controller do for one device: claims, transfers and their faults. */
import { type InEndpoint, PACKET_SIZE } from "./firmware_endpoint.ts";
import type { FirmwareSlot } from "./firmware_model.ts";
import { Errno, type Frame, Op, type ShimLink } from "./usb_frames.ts";
import { ENDPOINTS, stringDescriptor } from "./virtual_descriptors.ts";

interface Transfer extends Frame {
  link: ShimLink;
  data: number[];
}

/** How a transfer fails: a bus error, a babbling device, or a halt that lasts until cleared. */
export type Fault = "error" | "overflow" | "stall";

const ERRNOS = { error: Errno.EPROTO, overflow: Errno.EOVERFLOW, stall: Errno.EPIPE };

/** The host's queue of transfers on one endpoint. */
export class Pipe {
  transfers: Transfer[] = [];
  /** How many transfers have failed. */
  failures = 0;
  halted = false;
  /** If set, CLEAR_HALT fails. */
  stuck = false;
  #faults = { kind: "error" as Fault, count: 0, packets: 0 };
  #paused = false;

  /** `move` takes a transfer as far as it can go, and tells whether that is the end. */
  constructor(private readonly move: (transfer: Transfer, packets: number) => boolean) {}

  /** Fails the next `count` transfers, each after `packets` packets (OUT only). */
  fail(kind: Fault = "error", count = 1, packets = 0) {
    this.#faults = { kind, count, packets };
    this.run();
  }

  /** The device answers NAK until {@link resume}. */
  pause() {
    this.#paused = true;
  }

  resume() {
    this.#paused = false;
    this.run();
  }

  run() {
    for (let transfer; !this.#paused && (transfer = this.transfers.shift());) {
      let errno = 0;
      if (this.halted) errno = Errno.EPIPE;
      else if (this.#faults.count > 0) {
        this.#faults.count--;
        this.halted = this.#faults.kind === "stall";
        errno = ERRNOS[this.#faults.kind];
        this.move(transfer, this.#faults.packets);
      } else if (!this.move(transfer, Infinity)) return void this.transfers.unshift(transfer);
      if (errno) this.failures++;
      finish(transfer, errno);
    }
  }

  /** Ends the transfers that `which` picks, as cancelled. */
  cancel(which: (transfer: Transfer) => boolean) {
    for (const transfer of this.transfers.filter(which)) finish(transfer, Errno.ENOENT);
    this.transfers = this.transfers.filter((transfer) => !which(transfer));
  }
}

function finish({ link, id, endpoint, data }: Transfer, errno: number) {
  link.complete(id, errno, data.length, endpoint & 0x80 ? data : undefined);
}

function inPipe(endpoint: InEndpoint) {
  const pipe = new Pipe(({ data, length }, packets) => {
    for (let packet; packets-- > 0 && (packet = endpoint.take());) {
      data.push(...packet.subarray(0, length - data.length));
      if (packet.length < PACKET_SIZE || data.length === length) return true;
    }
    return false;
  });
  endpoint.onReady = () => pipe.run();
  return pipe;
}

function outPipe(firmware: FirmwareSlot) {
  return new Pipe(({ data, payload, value: zeroPacket }, packets) => {
    const end = payload.length + (zeroPacket || payload.length === 0 ? 1 : 0);
    for (let at = 0; at < end && packets-- > 0; at += PACKET_SIZE) {
      const packet = payload.subarray(at, at + PACKET_SIZE);
      data.push(...packet);
      firmware.receivePacket(packet);
    }
    return true;
  });
}

/** The host's side of one slot's interface. */
export class UsbInterface {
  readonly out: Pipe;
  readonly bulkIn: Pipe;
  readonly interruptIn: Pipe;
  /** Who has claimed it. Set it to any text to have it in use by another program. */
  owner: ShimLink | string | undefined;

  constructor(firmware: FirmwareSlot) {
    this.out = outPipe(firmware);
    this.bulkIn = inPipe(firmware.bulkIn);
    this.interruptIn = inPipe(firmware.interruptIn);
  }

  /** In the order of {@link ENDPOINTS}. */
  get pipes() {
    return [this.out, this.bulkIn, this.interruptIn];
  }
}

export class UsbDevice {
  /** The open handles. */
  readonly links = new Set<ShimLink>();
  /** Each control request that reached the device, such as `SET_CONFIGURATION 1`. */
  readonly requests: string[] = [];
  readonly violations: string[] = [];
  /** While set, the device answers no control request. */
  deaf = false;
  /** CLEAR_HALT is answered only when this has resolved. */
  clearHaltEnds: Promise<void> | undefined;
  readonly #pipes = new Map<number, { pipe: Pipe; usb: UsbInterface }>();
  readonly #unanswered = new Pipe(() => false);

  constructor(
    private readonly interfaces: UsbInterface[],
    private readonly strings: Record<number, string | undefined>,
    private readonly onConfigured: (config: number) => void,
  ) {
    interfaces.forEach((usb, number) =>
      usb.pipes.forEach((pipe, at) => this.#pipes.set(ENDPOINTS[number][at], { pipe, usb }))
    );
  }

  /** The requests that change something on the device. */
  get changes() {
    return this.requests.filter((request) => !request.startsWith("GET_STRING"));
  }

  handle(link: ShimLink, frame: Frame) {
    // A read that was under way at an unplug may still bring frames.
    if (!this.links.has(link)) return;
    if (frame.op === Op.CLEAR_HALT && this.clearHaltEnds) {
      const errno = this.#request(link, frame);
      return void this.clearHaltEnds.then(() => link.answer(errno));
    }
    if (frame.op !== Op.SUBMIT) return link.answer(this.#request(link, frame));
    if (frame.endpoint === 0 && this.deaf) {
      return void this.#unanswered.transfers.push({ ...frame, link, data: [] });
    }
    if (frame.endpoint === 0) return this.#control(link, frame);
    const target = this.#pipes.get(frame.endpoint);
    if (target?.usb.owner !== link) {
      this.violations.push(`a transfer on the unclaimed endpoint ${frame.endpoint.toString(16)}`);
      return link.complete(frame.id, Errno.EPROTO, 0);
    }
    target.pipe.transfers.push({ ...frame, link, data: [] });
    target.pipe.run();
  }

  /** A handle was closed, or its process ended. */
  closed(link: ShimLink) {
    this.links.delete(link);
    for (const usb of this.interfaces) this.#release(link, usb);
  }

  #release(link: ShimLink, usb: UsbInterface | undefined) {
    if (usb?.owner !== link) return Errno.EINVAL;
    usb.owner = undefined;
    for (const pipe of usb.pipes) pipe.cancel(() => true);
    return 0;
  }

  #request(link: ShimLink, { op, id, value }: Frame): number {
    const usb = this.interfaces[id];
    switch (op) {
      case Op.DISCARD:
        for (const { pipe } of [...this.#pipes.values(), { pipe: this.#unanswered }]) {
          pipe.cancel((transfer) => transfer.link === link && transfer.id === id);
        }
        return 0;
      case Op.CLAIM:
        if (!usb) return Errno.ENOENT;
        return (usb.owner ??= link) === link ? 0 : Errno.EBUSY;
      case Op.RELEASE:
        return this.#release(link, usb);
      case Op.SET_CONFIGURATION:
        if (this.interfaces.some((each) => each.owner)) return Errno.EBUSY;
        this.requests.push(`SET_CONFIGURATION ${id}`);
        if (id <= 0) this.violations.push("configuration 0, which reboots the chip");
        this.onConfigured(id);
        return 0;
      case Op.SET_INTERFACE:
        this.requests.push(`SET_INTERFACE ${id} ${value}`);
        return 0;
      case Op.CLEAR_HALT: {
        const { pipe } = this.#pipes.get(id)!;
        this.requests.push(`CLEAR_HALT ${id.toString(16)}`);
        if (pipe.transfers.length > 0) this.violations.push("CLEAR_HALT under queued transfers");
        pipe.halted &&= pipe.stuck;
        return pipe.stuck ? Errno.EPIPE : 0;
      }
      default:
        this.violations.push("a USB reset, which reboots the chip");
        return 0;
    }
  }

  /** Knows GET_DESCRIPTOR for strings, and stalls on anything else. */
  #control(link: ShimLink, { id, payload, length }: Frame) {
    const [, request, index, type] = payload;
    const isString = request === 6 && type === 3;
    this.requests.push(isString ? `GET_STRING ${index}` : payload.subarray(0, 8).toHex());
    const data = isString && stringDescriptor(index, this.strings[index])?.slice(0, length - 8);
    if (data) link.complete(id, 0, data.length, data);
    else link.complete(id, Errno.EPIPE, 0);
  }
}
