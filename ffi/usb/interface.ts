import { LIBUSB } from "./libusb.ts";
import type { UsbSetting } from "./descriptors.ts";
import type { UsbHandle } from "./handle.ts";
import type { UsbPump } from "./pump.ts";
import { UsbReader } from "./reader.ts";
import { readString } from "./strings.ts";
import type { EndpointOwner } from "./transfer.ts";
import { UsbWriter } from "./writer.ts";

/** What a claimed interface reports. None is called from within one of its methods. */
export interface InterfaceHandlers {
  /** One non-empty completion of at most 64 bytes, in order; valid only during the call. */
  onBulk(packet: Uint8Array): void;
  /** The same for the interrupt endpoint. */
  onInterrupt(packet: Uint8Array): void;
  /** A transfer failed and is submitted again. IN data may be missing. */
  onError(reason: string): void;
  /** The device is unplugged or broken, and the interface closes itself. Never after `close()`. */
  onLost(reason: string): void;
}

/** A setting that has the three endpoints of a slot. */
export type StreamSetting = Required<UsbSetting>;

/** The longest message is five packets, so one wake-up of the pump can bring it whole. */
const BULK_TRANSFERS = 6;
/**
 * The kernel fetches reports only while a transfer is queued, and the firmware keeps only four. A
 * power cycle makes six, so these keep five cycles in order with the data while the process stalls.
 */
const INTERRUPT_TRANSFERS = 32;
/** How long closing waits for queued messages, and again for cancelled transfers. */
const CLOSE_TIMEOUT_MS = 1000;

/** A claimed interface with transfers running on its bulk and interrupt endpoints. */
export class UsbInterface {
  readonly #owner: EndpointOwner;
  readonly #setting: StreamSetting;
  readonly #readers: UsbReader[];
  readonly #writer: UsbWriter;
  #handlers: InterfaceHandlers | undefined;
  #closed: Promise<void> | undefined;
  #onIdle: (() => void) | undefined;
  /** Control requests under way, which need the handle to stay open. */
  readonly #requests = new Set<Promise<unknown>>();

  /** Takes over `handle`, on which `setting` is claimed. */
  constructor(
    handle: UsbHandle,
    pump: UsbPump,
    setting: StreamSetting,
    handlers: InterfaceHandlers,
  ) {
    this.#setting = setting;
    this.#handlers = handlers;
    const owner: EndpointOwner = this.#owner = {
      handle,
      pump,
      clearHalt: (endpoint, then) => void this.#track(this.#clearHalt(endpoint, then)),
      retrying: (reason) => this.#closed ?? handlers.onError(reason),
      fail: (reason) => this.#fail(reason),
      idle: () => this.#onIdle?.(),
    };
    this.#writer = new UsbWriter(owner, setting.bulkOut);
    this.#readers = [
      new UsbReader(owner, {
        endpoint: setting.interruptIn,
        type: LIBUSB.TRANSFER_TYPE_INTERRUPT,
        queued: INTERRUPT_TRANSFERS,
      }, (packet) => handlers.onInterrupt(packet)),
      new UsbReader(owner, {
        endpoint: setting.bulkIn,
        type: LIBUSB.TRANSFER_TYPE_BULK,
        queued: BULK_TRANSFERS,
      }, (packet) => handlers.onBulk(packet)),
    ];
    pump.add(handle.context);
    for (const reader of this.#readers) reader.start();
  }

  /** Submits one OUT transfer of 1 to 280 bytes. Does nothing once closed or lost. */
  send(message: Uint8Array): void {
    this.#writer.write(message);
  }

  /** Resolves once the device has taken all that was sent, or has been lost. */
  flush(): Promise<void> {
    return this.#writer.flush();
  }

  /** Calls the handlers for what has arrived by now. Do not call it from a handler. */
  catchUp(): void {
    this.#owner.pump.catchUp();
  }

  /** Reads a string descriptor in the background; undefined for index 0 and on any failure. */
  readString(index: number): Promise<string | undefined> {
    if (index === 0 || this.#closed) return Promise.resolve(undefined);
    return this.#track(readString(this.#owner.handle, this.#owner.pump, index));
  }

  /** Lets queued messages go out, for at most 1 s, then gives the interface up. */
  close(): Promise<void> {
    this.#handlers = undefined;
    return this.#closed ??= this.#shutDown();
  }

  #track<T>(request: Promise<T>): Promise<T> {
    this.#requests.add(request);
    return request.finally(() => this.#requests.delete(request));
  }

  async #clearHalt(endpoint: number, then: () => void): Promise<void> {
    const { handle, pump } = this.#owner;
    // Linux locks the device while it clears a halt, so our other calls on it would wait as long.
    // So we first check that the board still answers control requests, by asking for its languages.
    const answers = await readString(handle, pump, 0) !== undefined;
    if (answers && await handle.clearHalt(endpoint)) then();
    else this.#fail("cannot clear a stalled endpoint");
  }

  #fail(reason: string): void {
    this.#writer.stop();
    this.#onIdle?.();
    if (this.#closed) return;
    this.#closed = this.#shutDown();
    queueMicrotask(() => this.#handlers?.onLost(reason));
  }

  async #shutDown(): Promise<void> {
    const { handle, pump } = this.#owner;
    const endpoints = [...this.#readers, this.#writer];
    for (const reader of this.#readers) reader.stop();
    this.#writer.finish();
    await this.#until(() => this.#writer.idle);
    this.#writer.stop();
    await this.#until(() => endpoints.every((endpoint) => endpoint.idle));
    await Promise.all(this.#requests);
    for (const endpoint of endpoints) endpoint.free();
    handle.release(this.#setting);
    handle.close();
    pump.remove(handle.context);
  }

  #until(condition: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, CLOSE_TIMEOUT_MS);
      this.#onIdle = () => {
        if (!condition()) return;
        clearTimeout(timer);
        resolve();
      };
      this.#onIdle();
    });
  }
}
