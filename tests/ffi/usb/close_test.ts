import assert from "node:assert/strict";
import { UsbInterface } from "../../../ffi/usb/interface.ts";
import { LIBUSB, loadLibusb } from "../../../ffi/usb/libusb.ts";

// libusb 1.0.25 reads a transfer's handle when it frees the transfer. Others do not, so the order is
// checked here, whichever is installed.
Deno.test(
  "every transfer is freed before its device is closed",
  { sanitizeResources: false },
  async () => {
    const real = loadLibusb(), calls = [];
    const lib = {
      ...real,
      libusb_alloc_transfer: (count) => (calls.push("alloc"), real.libusb_alloc_transfer(count)),
      libusb_free_transfer: () => calls.push("free"),
      libusb_submit_transfer: () => LIBUSB.ERROR_NO_DEVICE,
    };
    const handle = { lib, pointer: null, release() {}, close: () => calls.push("close") };
    const setting = { bulkOut: 4, bulkIn: 0x85, interruptIn: 0x86 };
    const usb = new UsbInterface(handle, { add() {}, remove() {} }, setting, { onLost() {} });
    await usb.close();
    const count = calls.lastIndexOf("alloc") + 1;
    assert.ok(count > 0);
    assert.deepEqual(calls.slice(count), [...Array(count).fill("free"), "close"]);
  },
);
