import { LIBUSB } from "./libusb.ts";
import { UsbRetry } from "./retry.ts";
import { type EndpointOwner, UNPLUGGED, UsbTransfer } from "./transfer.ts";

/** One full-speed packet. A longer transfer would wait for a zero-length packet that never comes. */
const PACKET_SIZE = 64;

// A view of each length onto one scratch packet, so that delivering a packet allocates nothing.
const SCRATCH = new Uint8Array(PACKET_SIZE);
const VIEWS = Array.from({ length: PACKET_SIZE + 1 }, (_, length) => SCRATCH.subarray(0, length));

/** Keeps one-packet transfers queued on an IN endpoint, and hands on what they bring. */
export class UsbReader {
  readonly #owner: EndpointOwner;
  readonly #endpoint: number;
  readonly #onPacket: (packet: Uint8Array) => void;
  readonly #transfers: UsbTransfer[];
  readonly #retry = new UsbRetry();
  /** While `stalled`, cancelled transfers are coming back. While `paused`, none is submitted. */
  #state: "reading" | "stalled" | "paused" | "stopped" = "reading";

  constructor(
    owner: EndpointOwner,
    options: { endpoint: number; type: number; queued: number },
    onPacket: (packet: Uint8Array) => void,
  ) {
    this.#owner = owner;
    this.#endpoint = options.endpoint;
    this.#onPacket = onPacket;
    const onDone = (transfer: UsbTransfer): void => this.#done(transfer);
    this.#transfers = Array.from(
      { length: options.queued },
      () => new UsbTransfer(owner, { ...options, size: PACKET_SIZE }, onDone),
    );
  }

  /** True when libusb has none of the transfers. */
  get idle(): boolean {
    return !this.#transfers.some((transfer) => transfer.pending);
  }

  /** Queues every transfer that is not queued. */
  start(): void {
    if (this.#state === "stopped") return;
    this.#state = "reading";
    for (const transfer of this.#transfers) if (!transfer.pending) this.#submit(transfer);
  }

  /** Cancels the transfers. No packet is handed on after this. */
  stop(): void {
    this.#state = "stopped";
    this.#retry.cancel();
    for (const transfer of this.#transfers) transfer.cancel();
  }

  free(): void {
    for (const transfer of this.#transfers) transfer.free();
  }

  #submit(transfer: UsbTransfer): void {
    if (this.#state !== "reading") return;
    const refusal = transfer.submit();
    if (refusal !== undefined) this.#owner.fail(refusal);
  }

  #done(transfer: UsbTransfer): void {
    if (this.#state === "stopped") return this.#owner.idle();
    const { status, actualLength } = transfer;
    if (status === LIBUSB.TRANSFER_NO_DEVICE) return this.#owner.fail(UNPLUGGED);
    // A transfer that is cancelled too late still brings its packet.
    if (status === LIBUSB.TRANSFER_COMPLETED || status === LIBUSB.TRANSFER_CANCELLED) {
      if (actualLength > 0) {
        this.#retry.succeeded();
        SCRATCH.set(transfer.buffer);
        this.#onPacket(VIEWS[actualLength]);
      }
      this.#submit(transfer);
    } else {
      this.#failed(transfer);
    }
    if (this.#state === "stalled" && this.idle) this.#clearHalt();
  }

  #failed(transfer: UsbTransfer): void {
    if (this.#state !== "reading") return;
    const reason = transfer.describeFailure();
    this.#owner.retrying(reason);
    if (transfer.status !== LIBUSB.TRANSFER_STALL) return this.#resume(reason);
    this.#state = "stalled";
    for (const other of this.#transfers) other.cancel();
  }

  #clearHalt(): void {
    this.#state = "paused";
    this.#owner.clearHalt(this.#endpoint, () => {
      if (this.#state !== "stopped") this.#resume("the endpoint stalls");
    });
  }

  #resume(reason: string): void {
    this.#state = "paused";
    if (this.#retry.schedule(() => this.start())) return;
    this.#owner.fail(`transfers keep failing: ${reason}`);
  }
}
