import { errorName, LIBUSB, type Libusb, LIBUSB_STRUCTS, UsbError } from "./libusb.ts";
import type { UsbHandle } from "./handle.ts";
import type { Completion, UsbPump } from "./pump.ts";

/** What the endpoints of a claimed interface share. */
export interface EndpointOwner {
  readonly handle: UsbHandle;
  readonly pump: UsbPump;
  /** Ends an endpoint's stall, and calls `then` unless that fails the interface. */
  clearHalt(endpoint: number, then: () => void): void;
  /** A transfer failed and will be submitted again. */
  retrying(reason: string): void;
  /** The interface has failed for good. */
  fail(reason: string): void;
  /** An endpoint that was told to finish or stop has no transfer left with libusb. */
  idle(): void;
}

/** What stays the same over a transfer's submissions. */
export interface TransferOptions {
  endpoint: number;
  type: number;
  size: number;
  flags?: number;
}

/** The reason given for a device that has left the bus. */
export const UNPLUGGED = "the board was unplugged";

const TRANSFER = LIBUSB_STRUCTS.libusb_transfer;
/** The callback ignores its argument: each transfer has its own, which saves a pointer object. */
const CALLBACK = { parameters: [], result: "void" } as const;

/** An asynchronous transfer and its buffer, allocated once and submitted many times. */
export class UsbTransfer implements Completion {
  readonly buffer: Uint8Array;
  /** True from submission until the completion is delivered. */
  pending = false;
  readonly #lib: Libusb;
  readonly #pointer: Deno.PointerObject;
  readonly #struct: DataView;
  readonly #callback: Deno.UnsafeCallback<typeof CALLBACK>;
  readonly #onDone: (transfer: UsbTransfer) => void;

  constructor(
    { handle, pump }: Pick<EndpointOwner, "handle" | "pump">,
    options: TransferOptions,
    onDone: (transfer: UsbTransfer) => void,
  ) {
    const pointer = handle.lib.libusb_alloc_transfer(0);
    if (pointer === null) throw new UsbError(LIBUSB.ERROR_NO_MEM, "LIBUSB_ERROR_NO_MEM");
    this.#lib = handle.lib;
    this.#pointer = pointer;
    this.#onDone = onDone;
    // An explicit ArrayBuffer lies outside the V8 heap, where the collector does not move it.
    const memory = new ArrayBuffer(options.size);
    this.buffer = new Uint8Array(memory);
    this.#callback = new Deno.UnsafeCallback(CALLBACK, () => pump.complete(this));
    this.#struct = new DataView(Deno.UnsafePointerView.getArrayBuffer(pointer, TRANSFER.sizeof));
    this.#setPointer(TRANSFER.dev_handle, handle.pointer);
    this.#setPointer(TRANSFER.callback, this.#callback.pointer);
    this.#setPointer(TRANSFER.buffer, Deno.UnsafePointer.of(memory));
    this.#struct.setUint8(TRANSFER.flags, options.flags ?? 0);
    this.#struct.setUint8(TRANSFER.endpoint, options.endpoint);
    this.#struct.setUint8(TRANSFER.type, options.type);
    this.length = options.size;
  }

  set length(length: number) {
    this.#struct.setInt32(TRANSFER.length, length, true);
  }

  get actualLength(): number {
    return this.#struct.getInt32(TRANSFER.actual_length, true);
  }

  get status(): number {
    return this.#struct.getInt32(TRANSFER.status, true);
  }

  /** Hands the transfer to libusb. Gives the reason if it is refused. */
  submit(): string | undefined {
    const result = this.#lib.libusb_submit_transfer(this.#pointer);
    this.pending = result === 0;
    if (this.pending) return undefined;
    if (result === LIBUSB.ERROR_NO_DEVICE) return UNPLUGGED;
    return `cannot submit a transfer: ${errorName(this.#lib, result)}`;
  }

  /** Asks for an early completion, which is delivered like any other. */
  cancel(): void {
    if (this.pending) this.#lib.libusb_cancel_transfer(this.#pointer);
  }

  deliver(): void {
    this.pending = false;
    this.#onDone(this);
  }

  /** Names the endpoint and the status of a transfer that failed. */
  describeFailure(): string {
    const endpoint = this.#struct.getUint8(TRANSFER.endpoint).toString(16).padStart(2, "0");
    return `${errorName(this.#lib, this.status)} on endpoint ${endpoint}`;
  }

  /**
   * Call it before the device is closed: libusb 1.0.25 reads the handle here. A transfer that libusb
   * still has cannot be freed then, and is left allocated.
   */
  free(): void {
    if (this.pending) return;
    this.#lib.libusb_free_transfer(this.#pointer);
    this.#callback.close();
  }

  #setPointer(offset: number, pointer: Deno.PointerValue): void {
    this.#struct.setBigUint64(offset, Deno.UnsafePointer.value(pointer), true);
  }
}
