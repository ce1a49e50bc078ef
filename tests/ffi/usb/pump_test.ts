import assert from "node:assert/strict";
import { BoardsProcess } from "../../support/usb/boards_process.ts";
import { VirtualBus } from "../../support/usb/virtual_board.ts";
import { sleep, until } from "../../support/wait.ts";

const STATUS_REQUEST = "0104000000000800";

async function roundTrip(port: { bulk: string[]; send(message: string): unknown }) {
  const before = port.bulk.length;
  await port.send(STATUS_REQUEST);
  await until("the status", () => port.bulk.length > before);
}

/** Tries again as the client does, since a scan serves for a moment. */
function claimSoon(boards: BoardsProcess, path: string) {
  return until(`the board at ${path}`, () => boards.claim({ path }).catch(() => undefined));
}

Deno.test("one pump serves 40 slots, sleeps when idle and ends with the last of them", async () => {
  await using bus = new VirtualBus();
  const plugged = Array.from({ length: 20 }, () => bus.plug({ product: "qmod" }));
  await using boards = new BoardsProcess(bus.env);
  const ports = await Promise.all(
    plugged.flatMap(({ path }) => [0, 1].map((slot) => boards.claim({ path, interface: slot }))),
  );
  await Promise.all(ports.map(roundTrip));
  for (const { firmware } of plugged.flatMap((board) => board.slots)) {
    assert.deepEqual(firmware.received, [STATUS_REQUEST]);
  }

  await plugged[0].unplug();
  await until("the loss", () => ports[0].lost.length + ports[1].lost.length === 2);
  await ports[2].close();
  await Promise.all(ports.slice(3).map(roundTrip));
  await until("the process to lie still", async () => {
    const before = boards.activity;
    await sleep(300);
    return boards.activity === before;
  });

  await Promise.all(ports.map((port) => port.close()));
  assert.equal(await boards.finish(), 0);
  assert.deepEqual(bus.violations, []);
});

for (const udevEvents of [true, false]) {
  const host = udevEvents ? "with udev events" : "without udev events";
  Deno.test(`boards come and go ${host}, and leave no context behind`, async () => {
    await using bus = new VirtualBus({ udevEvents });
    await using boards = new BoardsProcess(bus.env);
    await boards.list();
    const descriptors = boards.openDescriptors;
    await assert.rejects(boards.claim(), /none is attached/);
    const { path, device } = bus.plug();
    const steady = await claimSoon(boards, path);
    let board = bus.plug();
    for (let round = 0; round < 2; round++) {
      const port = await claimSoon(boards, board.path);
      await Promise.all([port, steady].map(roundTrip));
      await board.unplug();
      await until("the loss", () => port.lost.length > 0);
      await assert.rejects(boards.claim({ path: board.path }), { permanent: false });
      board = board.replug();
    }
    await roundTrip(steady);
    await steady.close();
    assert.equal(device.links.size, 0);
    await until("all to be closed", () => boards.openDescriptors === descriptors);
  });
}
