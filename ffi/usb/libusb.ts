/** The parts of libusb 1.0 that we use. Layouts are those of 64-bit Linux, x86-64 and arm64 alike. */

/** Byte offsets of struct members, by their C names; `sizeof` is the size of the struct. */
export const LIBUSB_STRUCTS = {
  libusb_device_descriptor: {
    sizeof: 18,
    idVendor: 8,
    idProduct: 10,
    iSerialNumber: 16,
    bNumConfigurations: 17,
  },
  libusb_config_descriptor: { bNumInterfaces: 4, bConfigurationValue: 5, interface: 16 },
  libusb_interface: { sizeof: 16, altsetting: 0, num_altsetting: 8 },
  libusb_interface_descriptor: {
    sizeof: 40,
    bInterfaceNumber: 2,
    bAlternateSetting: 3,
    bNumEndpoints: 4,
    bInterfaceClass: 5,
    bInterfaceSubClass: 6,
    iInterface: 8,
    endpoint: 16,
  },
  libusb_endpoint_descriptor: { sizeof: 32, bEndpointAddress: 2, bmAttributes: 3 },
  libusb_transfer: {
    sizeof: 64,
    dev_handle: 0,
    flags: 8,
    endpoint: 9,
    type: 10,
    status: 16,
    length: 20,
    actual_length: 24,
    callback: 32,
    buffer: 48,
  },
  libusb_pollfd: { fd: 0, events: 4 },
  pollfd: { sizeof: 8, fd: 0, events: 4 },
  timeval: { sizeof: 16 },
} as const;

/** Constants of libusb.h, without their `LIBUSB_` prefix. */
export const LIBUSB = {
  ERROR_ACCESS: -3,
  ERROR_NO_DEVICE: -4,
  ERROR_BUSY: -6,
  ERROR_NO_MEM: -11,
  ENDPOINT_IN: 0x80,
  TRANSFER_TYPE_MASK: 3,
  TRANSFER_TYPE_CONTROL: 0,
  TRANSFER_TYPE_BULK: 2,
  TRANSFER_TYPE_INTERRUPT: 3,
  TRANSFER_ADD_ZERO_PACKET: 8,
  TRANSFER_COMPLETED: 0,
  TRANSFER_CANCELLED: 3,
  TRANSFER_STALL: 4,
  TRANSFER_NO_DEVICE: 5,
} as const;

/** Bytes in a C pointer. */
export const POINTER_SIZE = 8;

const SYMBOLS = {
  libusb_init: { parameters: ["buffer"], result: "i32" },
  libusb_exit: { parameters: ["pointer"], result: "void" },
  libusb_error_name: { parameters: ["i32"], result: "pointer" },
  libusb_get_device_list: { parameters: ["pointer", "buffer"], result: "isize" },
  libusb_free_device_list: { parameters: ["pointer", "i32"], result: "void" },
  libusb_get_bus_number: { parameters: ["pointer"], result: "u8" },
  libusb_get_device_address: { parameters: ["pointer"], result: "u8" },
  libusb_get_port_numbers: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
  libusb_get_device_descriptor: { parameters: ["pointer", "buffer"], result: "i32" },
  libusb_get_config_descriptor: { parameters: ["pointer", "u8", "buffer"], result: "i32" },
  libusb_get_active_config_descriptor: { parameters: ["pointer", "buffer"], result: "i32" },
  libusb_free_config_descriptor: { parameters: ["pointer"], result: "void" },
  libusb_get_string_descriptor_ascii: {
    parameters: ["pointer", "u8", "buffer", "i32"],
    result: "i32",
  },
  libusb_open: { parameters: ["pointer", "buffer"], result: "i32" },
  libusb_close: { parameters: ["pointer"], result: "void" },
  libusb_get_configuration: { parameters: ["pointer", "buffer"], result: "i32" },
  libusb_set_configuration: { parameters: ["pointer", "i32"], result: "i32" },
  libusb_claim_interface: { parameters: ["pointer", "i32"], result: "i32" },
  libusb_release_interface: { parameters: ["pointer", "i32"], result: "i32" },
  libusb_set_interface_alt_setting: { parameters: ["pointer", "i32", "i32"], result: "i32" },
  libusb_alloc_transfer: { parameters: ["i32"], result: "pointer" },
  libusb_free_transfer: { parameters: ["pointer"], result: "void" },
  libusb_submit_transfer: { parameters: ["pointer"], result: "i32" },
  libusb_cancel_transfer: { parameters: ["pointer"], result: "i32" },
  libusb_get_pollfds: { parameters: ["pointer"], result: "pointer" },
  libusb_free_pollfds: { parameters: ["pointer"], result: "void" },
  libusb_set_pollfd_notifiers: {
    parameters: ["pointer", "function", "function", "pointer"],
    result: "void",
  },
  libusb_interrupt_event_handler: { parameters: ["pointer"], result: "void" },
  libusb_handle_events_timeout: { parameters: ["pointer", "pointer"], result: "i32" },
} as const;

/** The calls that can take long, and so run on a pool thread. Neither handles libusb's events. */
const BLOCKING = {
  libusb_clear_halt: { parameters: ["pointer", "u8"], result: "i32", nonblocking: true },
  // This one is libc's, which the loader finds through libusb's dependency on it.
  poll: { parameters: ["pointer", "u32", "i32"], result: "i32", nonblocking: true },
} as const;

/** The loaded library's functions. */
export type Libusb = Deno.DynamicLibrary<typeof SYMBOLS & typeof BLOCKING>["symbols"];

/** The library could not be loaded; the message is the loader's. */
export class LibusbMissingError extends Error {}

/** A libusb call failed. `code` is one of libusb's negative error numbers. */
export class UsbError extends Error {
  constructor(readonly code: number, message: string) {
    super(message);
  }
}

/**
 * Loads the system's libusb, for the life of the process. Its functions are called by address: for
 * one that is declared as a function, Deno compiles a fast path that costs 2 MB and start-up time,
 * and that only V8's optimising compilers would take.
 */
export function loadLibusb(): Libusb {
  const addresses = Object.fromEntries(
    Object.keys(SYMBOLS).map((name) => [name, { type: "pointer" } as const]),
  );
  let symbols: Record<string, unknown>;
  try {
    symbols = Deno.dlopen("libusb-1.0.so.0", { ...addresses, ...BLOCKING }).symbols;
  } catch (error) {
    throw new LibusbMissingError((error as Error).message, { cause: error });
  }
  const functions = Object.entries<Deno.ForeignFunction>(SYMBOLS).map(([name, definition]) => {
    const pointer = new Deno.UnsafeFnPointer(symbols[name] as never, definition);
    return [name, pointer.call.bind(pointer)];
  });
  return { ...symbols, ...Object.fromEntries(functions) };
}

/** libusb's name for an error number or a transfer status. */
export function errorName(lib: Libusb, code: number): string {
  return Deno.UnsafePointerView.getCString(lib.libusb_error_name(code)!);
}

/** Throws a {@link UsbError} if `result` is one of libusb's error numbers. */
export function check(lib: Libusb, result: number): void {
  if (result < 0) throw new UsbError(result, errorName(lib, result));
}

/** Runs a call that returns a pointer through its last argument, and gives that pointer. */
export function pointerFrom(
  lib: Libusb,
  call: (out: BigUint64Array<ArrayBuffer>) => number,
): Deno.PointerObject {
  const out = new BigUint64Array(1);
  check(lib, call(out));
  return Deno.UnsafePointer.create(out[0])!;
}

/** The entries of a C array of pointers that ends in NULL. */
export function pointersIn(array: Deno.PointerObject): Deno.PointerObject[] {
  const view = new Deno.UnsafePointerView(array);
  const pointers: Deno.PointerObject[] = [];
  for (let entry; (entry = view.getPointer(pointers.length * POINTER_SIZE)) !== null;) {
    pointers.push(entry);
  }
  return pointers;
}
