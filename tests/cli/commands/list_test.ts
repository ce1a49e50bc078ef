import assert from "node:assert/strict";
import { parse } from "smol-toml";
import { run, tempDir } from "../../support/program.ts";
import { VirtualBus } from "../../support/usb/virtual_board.ts";

/** A board of each kind that the list tells apart. */
function rack() {
  const bus = new VirtualBus();
  const qmod = bus.plug({ product: "qmod", path: "2-1.10", serial: "aa01", altsettings: 2 });
  qmod.slots[1].usb.owner = "another program";
  const boards = [
    qmod,
    bus.plug({ product: "ngff", path: "2-1.2", serial: "b\n\x1b[b", firmware: "0.8" }),
    bus.plug({ path: "3-1", permitted: false }),
    bus.plug({ path: "3-2", serial: "cc03", mode: "sniffer" }),
    bus.plug({ path: "3-3", serial: "dd04", mode: "dfu" }),
    bus.plug({ path: "3-4", serial: "ee05", config: 2 }),
    bus.plug({ path: "3-5", ids: [0x1234, 0x5678] }),
  ];
  return Object.assign(bus, { boards });
}

const list = (bus: VirtualBus, ...flags: string[]) =>
  run("osmo-remsim", ["list", ...flags], { env: bus.env });

Deno.test("list shows a row for each slot, and asks the boards only for strings", async () => {
  await using bus = rack();
  const { code, stdout, stderr } = await list(bus);
  assert.deepEqual([code, stderr], [0, ""]);
  const rows = stdout.trimEnd().split("\n").map((line) => line.replace(/ {2,}/g, "|"));
  const expected = [
    /^BOARD\|USB ID\|PATH\|ADDRESS\|INTERFACE\|SERIAL\|FIRMWARE\|USABLE$/,
    /^ngff-cardem\|1d50:616e\|2-1.2\|4\|0\|b\?\?\[b\|0.8.0\|yes$/,
    /^sysmoQMOD\|1d50:4004\|2-1.10\|3\|0\|aa01\|0.9.0\|yes$/,
    /^sysmoQMOD\|1d50:4004\|2-1.10\|3\|1\|aa01\|0.9.0\|no: .*in use/,
    /\|3-1\|6\|0\|-\|-\|no: no permission.*60-osmo-remsim.rules/,
    /\|3-2\|7\|-\|cc03\|0.9.0\|no: .*sniffer/,
    /\|3-3\|8\|-\|dd04\|0.9.0\|no: .*DFU mode/,
    /\|3-4\|9\|0\|ee05\|0.9.0\|no: .*-C 1/,
  ];
  assert.equal(rows.length, expected.length);
  rows.forEach((row, at) => assert.match(row, expected[at]));
  for (const { device, slots } of bus.boards) {
    assert.deepEqual(device.requests.filter((request) => !request.startsWith("GET_STRING")), []);
    assert.deepEqual(slots.flatMap((slot) => slot.firmware.received), []);
  }
});

Deno.test("list --json gives every key for every slot", async () => {
  await using bus = rack();
  const slots = JSON.parse((await list(bus, "--json")).stdout);
  assert.deepEqual(slots[1], {
    board: "sysmoQMOD",
    vendor: "1d50",
    product: "4004",
    path: "2-1.10",
    address: 3,
    interface: 0,
    serial: "aa01",
    firmware: "0.9.0",
    usable: true,
    problem: null,
  });
  assert.deepEqual(slots.map((slot) => slot.usable), [true, true, ...Array(5).fill(false)]);
  for (const slot of slots) assert.deepEqual(Object.keys(slot), Object.keys(slots[1]));
});

Deno.test("list --config gives each slot its own client slot and the keys that pick it", async () => {
  await using bus = rack();
  const { stdout } = await list(bus, "--config");
  assert.deepEqual(structuredClone(parse(stdout)), {
    "server-ip": "127.0.0.1",
    "client-id": 0,
    slot: [
      { "client-slot": 0, "usb-path": "2-1.2", "usb-interface": 0 },
      { "client-slot": 1, "usb-path": "2-1.10", "usb-interface": 0 },
      { "client-slot": 2, "usb-path": "2-1.10", "usb-interface": 1 },
      { "client-slot": 3, "usb-path": "3-1", "usb-interface": 0 },
      { "client-slot": 4, "usb-path": "3-4", "usb-config": 1, "usb-interface": 0 },
    ],
  });
  assert.match(stdout, /at 3-2.*\n# Left out: .*sniffer/);
});

Deno.test("list says so when no board is attached, and takes one format at a time", async () => {
  await using bus = new VirtualBus();
  const stderr = "No card-emulation board is attached.\n";
  assert.deepEqual(await list(bus), { code: 0, stdout: "", stderr });
  assert.deepEqual(await list(bus, "--json"), { code: 0, stdout: "[]\n", stderr: "" });
  assert.equal((await list(bus, "--json", "--config")).code, 2);
});

Deno.test("list --config fails without a slot, and --output loses no file", async () => {
  await using bus = new VirtualBus();
  using directory = tempDir();
  const file = `${directory.path}/slots.toml`;
  const files = () =>
    [...Deno.readDirSync(directory.path)].map(({ name }) => name).sort()
      .map((name) => [name, Deno.readTextFileSync(`${directory.path}/${name}`)]);
  Deno.writeTextFileSync(file, "working", { mode: 0o640 });
  for (const why of [/No card-emulation board is attached/, /sniffer/]) {
    for (const flags of [[], ["--output", file]]) {
      const { code, stdout, stderr } = await list(bus, "--config", ...flags);
      assert.deepEqual([code, stdout, files()], [1, "", [["slots.toml", "working"]]]);
      assert.match(stderr, why);
    }
    bus.plug({ mode: "sniffer" });
  }

  bus.plug();
  const { stdout: config } = await list(bus, "--config");
  assert.match((await list(bus, "--config", "--output", file)).stderr, /kept as .*slots.toml.1/);
  assert.equal((await list(bus, "--config", "--output", file)).code, 0);
  assert.deepEqual(files(), [["slots.toml", config], ["slots.toml.1", "working"]]);
  assert.equal(Deno.statSync(file).mode & 0o777, 0o640);
  const { code, stderr } = await list(bus, "--config", "--output", `${file}.d/new`);
  assert.equal(code, 1);
  assert.match(stderr, /Cannot write .*slots.toml.d\/new/);
  assert.equal((await list(bus, "--output", file)).code, 2);
});
