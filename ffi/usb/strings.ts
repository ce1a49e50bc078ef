import { LIBUSB } from "./libusb.ts";
import type { UsbHandle } from "./handle.ts";
import type { UsbPump } from "./pump.ts";
import { UsbTransfer } from "./transfer.ts";

/** USB 2.0 §9.2.6.4 gives a device 500 ms to answer. */
const TIMEOUT_MS = 1000;
const SETUP_SIZE = 8;
const MAX_DESCRIPTOR_SIZE = 255;
const GET_DESCRIPTOR = 6;
const STRING = 3;
const US_ENGLISH = [0x09, 0x04];

/**
 * Reads a string descriptor without blocking; undefined if the device does not give it in time.
 * Unprintable characters become `?`. The pump must be running for the handle's context.
 */
export async function readString(
  handle: UsbHandle,
  pump: UsbPump,
  index: number,
): Promise<string | undefined> {
  const { promise: done, resolve } = Promise.withResolvers<unknown>();
  const size = SETUP_SIZE + MAX_DESCRIPTOR_SIZE;
  const options = { endpoint: 0, type: LIBUSB.TRANSFER_TYPE_CONTROL, size };
  const transfer = new UsbTransfer({ handle, pump }, options, resolve);
  const language = index === 0 ? [0, 0] : US_ENGLISH;
  const { buffer } = transfer;
  buffer.set([LIBUSB.ENDPOINT_IN, GET_DESCRIPTOR, index, STRING, ...language, MAX_DESCRIPTOR_SIZE]);
  try {
    if (transfer.submit() !== undefined) return undefined;
    const timer = setTimeout(() => transfer.cancel(), TIMEOUT_MS);
    await done;
    clearTimeout(timer);
    const descriptor = buffer.subarray(SETUP_SIZE, SETUP_SIZE + transfer.actualLength);
    if (transfer.status !== LIBUSB.TRANSFER_COMPLETED || descriptor[1] !== STRING) return undefined;
    let text = "";
    for (let at = 2; at + 1 < Math.min(descriptor[0], descriptor.length); at += 2) {
      text += String.fromCharCode(descriptor[at] | descriptor[at + 1] << 8);
    }
    return text.replace(/\0+$/, "").replace(/[^ -~]/g, "?");
  } finally {
    transfer.free();
  }
}
