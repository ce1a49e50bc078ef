import assert from "node:assert/strict";
import { LIBUSB, LIBUSB_STRUCTS, POINTER_SIZE } from "../../../ffi/usb/libusb.ts";
import { layoutMismatches } from "../../support/c_layout.ts";

const headers = ["libusb-1.0/libusb.h", "poll.h", "sys/time.h"];

function prefixed<T>(prefix: string, table: Record<string, T>) {
  return Object.fromEntries(Object.entries(table).map(([name, value]) => [prefix + name, value]));
}

Deno.test("every struct offset and constant of the libusb binding is that of the C headers", async () => {
  const mismatches = await layoutMismatches({
    headers,
    structs: prefixed("struct ", LIBUSB_STRUCTS),
    constants: { ...prefixed("LIBUSB_", LIBUSB), "sizeof(void *)": POINTER_SIZE },
  });
  assert.deepEqual(mismatches, []);
});

Deno.test("the layout check names a wrong offset, size or constant", async () => {
  const mismatches = await layoutMismatches({
    headers,
    structs: { "struct pollfd": { sizeof: 12, fd: 0, events: 6 } },
    constants: { LIBUSB_ERROR_BUSY: -5 },
  });
  assert.deepEqual(mismatches, [
    "LIBUSB_ERROR_BUSY is -6, not -5",
    "sizeof(struct pollfd) is 8, not 12",
    "offsetof(struct pollfd, events) is 4, not 6",
  ]);
});
