/** The USB descriptors of the boards, and of a hub. */

export const PRODUCTS = {
  qmod: { id: 0x4004, name: "sysmoQMOD (Quad Modem)", slots: 2 },
  owhw: { id: 0x4001, name: "OWHW", slots: 2 },
  simtrace2: { id: 0x60e3, name: "SIMtrace 2", slots: 1 },
  octsimtest: { id: 0x616d, name: "sysmoOCTSIM-Tester", slots: 1 },
  ngff: { id: 0x616e, name: "ngff-cardem", slots: 1 },
};

/** Bulk OUT, bulk IN and interrupt IN, by interface. */
export const ENDPOINTS = [[0x04, 0x85, 0x86], [0x01, 0x82, 0x83]];

/** The indexes of the string descriptors. */
export const Strings = { PRODUCT: 2, SERIAL: 11, VERSION: 13 };

export type Mode = "cardem" | "sniffer" | "dfu";

const word = (value: number) => [value & 0xff, value >> 8];

function device(vendor: number, product: number, usbClass: number, configs: number) {
  const ids = [...word(vendor), ...word(product), ...word(2)];
  return [18, 1, 0, 2, usbClass, 0, 0, 64, ...ids, 1, Strings.PRODUCT, Strings.SERIAL, configs];
}

function config(value: number, settings: number[][]) {
  const body = settings.flat();
  const interfaces = new Set(settings.map((each) => each[2])).size;
  return [9, 2, ...word(9 + body.length), interfaces, value, 0, 0x80, 50, ...body];
}

function setting(
  number: number,
  alt: number,
  kind: number[],
  endpoints: number[] = [],
  name = 0,
  intervalMs = 1,
) {
  return [9, 4, number, alt, endpoints.length, ...kind, name].concat(
    ...endpoints.map((
      address,
      at,
    ) => [7, 5, address, at === 2 ? 3 : 2, 64, 0, at === 2 ? intervalMs : 0]),
  );
}

/** As sysfs gives them: the device descriptor, then each configuration. */
export function boardDescriptors(
  board: {
    vendor: number;
    product: number;
    mode: Mode;
    slots: number;
    altsettings: number;
    intervalMs: number;
  },
) {
  const dfuFunction = [9, 0x21, 3, 0, 0xff, 0, 2, 0, 1];
  const dfuRuntime = (number: number) => [...setting(number, 0, [0xfe, 1, 1]), ...dfuFunction];
  const slots = ENDPOINTS.slice(0, board.slots).flatMap((endpoints, number) =>
    Array.from(
      { length: board.altsettings },
      (_, alt) => setting(number, alt, [0xff, 2, 0], endpoints, 0, board.intervalMs),
    )
  );
  const settings = {
    cardem: [...slots, dfuRuntime(board.slots)],
    sniffer: [setting(0, 0, [0xff, 1, 0], ENDPOINTS[1]), dfuRuntime(1)],
    dfu: [0, 1, 2].map((alt) => setting(0, alt, [0xfe, 1, 2])),
  }[board.mode];
  return Uint8Array.from([
    ...device(board.vendor, board.product, 0, 2),
    ...config(1, settings),
    ...config(2, [setting(0, 0, [0xff, 0xff, 0], [], Strings.VERSION)]),
  ]);
}

export function hubDescriptors() {
  return Uint8Array.from([...device(0x1d6b, 2, 9, 1), ...config(1, [setting(0, 0, [9, 0, 0])])]);
}

/** Index 0 lists the languages: US English. */
export function stringDescriptor(index: number, text: string | undefined) {
  const units = index === 0 ? [0x0409] : text?.split("").map((each) => each.charCodeAt(0));
  return units && [2 + 2 * units.length, 3, ...units.flatMap(word)];
}
