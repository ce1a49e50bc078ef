import assert from "node:assert/strict";
import { BoardsProcess } from "../../support/usb/boards_process.ts";
import { VirtualBus } from "../../support/usb/virtual_board.ts";

Deno.test("one board needs no flags, and claiming it changes nothing on it", async () => {
  await using bus = new VirtualBus();
  const board = bus.plug({ product: "qmod", path: "3-2.4" });
  bus.plug({ mode: "sniffer" });
  bus.plug({ mode: "dfu" });
  bus.plug({ ids: [0x1d50, 0x6141] });
  await using boards = new BoardsProcess(bus.env);
  const port = await boards.claim();
  assert.equal(port.description, "sysmoQMOD (1d50:4004) at 3-2.4, interface 0");
  assert.deepEqual([port.path, port.interfaceNumber], ["3-2.4", 0]);
  assert.deepEqual(board.slots.map(({ usb }) => usb.owner !== undefined), [true, false]);
  assert.deepEqual(board.device.changes, []);
});

Deno.test("each filter narrows the search, and may name ids that are not known", async () => {
  await using bus = new VirtualBus();
  const products = (["qmod", "owhw", "simtrace2", "octsimtest", "ngff"] as const)
    .map((product) => bus.plug({ product }));
  const foreign = bus.plug({ ids: [0x1234, 0xabcd] });
  const unlisted = bus.plug({ ids: [0x1d50, 0x7777] });
  await using boards = new BoardsProcess(bus.env);
  const picks = [
    [{ product: 0x4004 }, products[0]],
    [{ vendor: 0x1d50, product: 0x4001, interface: 1 }, products[1]],
    [{ path: products[2].path, config: 1, altsetting: 0, address: 0 }, products[2]],
    [{ address: products[3].address, path: "" }, products[3]],
    [{ product: 0x616e }, products[4]],
    [{ vendor: 0x1234 }, foreign],
    [{ vendor: 0x1234, product: 0xabcd }, foreign],
    [{ product: 0x7777 }, unlisted],
  ] as const;
  for (const [filter, board] of picks) {
    const port = await boards.claim(filter);
    assert.equal(port.path, board.path);
    assert.ok(board.slots["interface" in filter ? 1 : 0].usb.owner);
    assert.deepEqual(board.device.changes, []);
    await port.close();
  }
  const { path } = products[2];
  const misses = [
    { interface: 1 },
    { config: 0 },
    { config: 2 },
    { altsetting: 1 },
    {
      address: 99,
    },
    { product: 0x4004 },
    { vendor: 1 },
  ];
  for (const miss of misses) {
    await assert.rejects(boards.claim({ path, ...miss }), /No card-emulation board found that/);
  }
  assert.deepEqual(bus.violations, []);
});

Deno.test("several matches, or none, list the boards with the flags that pick each", async () => {
  await using bus = new VirtualBus();
  bus.plug({ path: "2-10" });
  bus.plug({ product: "qmod", path: "2-9" });
  bus.plug({ mode: "sniffer", path: "3-1" });
  bus.plug({ mode: "dfu", path: "3-2" });
  await using boards = new BoardsProcess(bus.env);
  const slots = [
    "  sysmoQMOD (1d50:4004) at 2-9, address 3: -H 2-9 -I 0",
    "  sysmoQMOD (1d50:4004) at 2-9, address 3: -H 2-9 -I 1",
    "  SIMtrace2 (1d50:60e3) at 2-10, address 2: -H 2-10 -I 0",
  ];
  await assert.rejects(boards.claim({ vendor: 0x1d50 }), {
    message: ["Several boards match -V 1d50; pick one with its flags:", ...slots].join("\n"),
    permanent: true,
  });
  const { message, permanent } = await boards.claim({ path: "3-1" }).catch((error) => error);
  const [first, ...lines] = message.split("\n");
  assert.equal(first, "No card-emulation board found that matches -H 3-1.");
  assert.equal(lines[0], "Attached are:");
  assert.deepEqual(lines.slice(1, 4), slots);
  assert.match(lines[4], /at 3-1, .*sniffer/);
  assert.doesNotMatch(lines[4], /DFU mode/);
  assert.match(lines[5], /at 3-2, .*DFU mode/);
  assert.equal(permanent, false);
});

Deno.test("a board that is forbidden or in use says so, and can be claimed later", async () => {
  await using bus = new VirtualBus();
  const board = bus.plug({ permitted: false });
  await using boards = new BoardsProcess(bus.env);
  await assert.rejects(boards.claim(), {
    message: /at 2-1.1, interface 0: no permission.*60-osmo-remsim\.rules.*plugdev/,
    permanent: false,
  });
  board.permitted = true;
  board.slots[0].usb.owner = "another program";
  await assert.rejects(boards.claim(), { message: /in use/, permanent: false });
  assert.equal(board.device.links.size, 0);
  board.slots[0].usb.owner = undefined;
  await boards.claim();
  await assert.rejects(boards.claim(), /in use/);
});

Deno.test("a configuration or alternate setting is set only when it differs", async () => {
  await using bus = new VirtualBus();
  const plugged = [0, 2].map((config) => bus.plug({ product: "qmod", config, altsettings: 2 }));
  await using boards = new BoardsProcess(bus.env);
  for (const { path, device } of plugged) {
    await assert.rejects(boards.claim({ path }), new RegExp(`-H ${path} -C 1 -I 1 -S 1`));
    await boards.claim({ path, config: 1 });
    await boards.claim({ path, interface: 1, altsetting: 1 });
    assert.deepEqual(device.changes, ["SET_CONFIGURATION 1", "SET_INTERFACE 1 1"]);
  }
});

Deno.test("a libusb that cannot be loaded is a permanent error that names the package", async () => {
  const directory = await Deno.makeTempDir();
  try {
    await Deno.writeTextFile(`${directory}/libusb-1.0.so.0`, "");
    await using boards = new BoardsProcess({ LD_LIBRARY_PATH: directory });
    const expected = { message: /install the package libusb-1\.0-0/, permanent: true };
    await assert.rejects(boards.claim(), expected);
    await assert.rejects(boards.list(), expected);
  } finally {
    await Deno.remove(directory, { recursive: true });
  }
});
