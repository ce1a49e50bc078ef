import assert from "node:assert/strict";
import { BoardsProcess } from "../../support/usb/boards_process.ts";
import { rxData } from "../../support/usb/firmware_model.ts";
import { VirtualBus } from "../../support/usb/virtual_board.ts";
import { until } from "../../support/wait.ts";

/** A SET_ATR message that is told from others by `mark`. */
const message = (mark: number) => `0102000000000a0001${Uint8Array.of(mark).toHex()}`;
const messages = (count: number) => Array.from({ length: count }, (_, mark) => message(mark));

// One process serves all steps; each gets a new board.
Deno.test("a claimed interface", async (t) => {
  await using bus = new VirtualBus();
  await using boards = new BoardsProcess(bus.env);
  const cases = Array.from({ length: 23 }, () => bus.plug());

  async function open() {
    const board = cases.pop()!;
    const { firmware, usb } = board.slots[0];
    const port = await boards.claim({ path: board.path });
    await until("the transfers", () => usb.bulkIn.transfers.length >= 4);
    /** Shows that both directions work, and that everything before has been dealt with. */
    const roundTrip = async () => {
      const before = port.bulk.length;
      await port.send("0104000000000800");
      await until("the packets", () => port.bulk.length > before);
      assert.deepEqual(port.lost, []);
    };
    const lost = async (reason: RegExp) => {
      await until("the loss", () => port.lost.length > 0 && board.device.links.size === 0);
      assert.equal(port.lost.length, 1);
      assert.match(port.lost[0], reason);
    };
    return { board, firmware, usb, port, roundTrip, lost };
  }

  // Started first, as they take seconds.
  const deaf = await open();
  deaf.usb.out.pause();
  await deaf.port.send(message(1));
  const [badIn, badOut, stalling] = [await open(), await open(), await open()];
  badIn.usb.bulkIn.fail("error", Infinity);
  badOut.usb.out.fail("error", Infinity);
  stalling.usb.interruptIn.fail("stall", Infinity);
  await badOut.port.send(message(1));

  await t.step("delivers messages of every length as packets, none of them empty", async () => {
    const { firmware, usb, port } = await open();
    assert.ok(usb.bulkIn.transfers.every((transfer) => transfer.length === 64));
    let sent = "";
    for (let length = 1; length <= 255; length++) {
      const data = rxData(2, new Uint8Array(length).fill(length));
      sent += data.toHex();
      firmware.bulkIn.push(data);
      if (length % 4 === 0) await until("the packets", () => firmware.bulkIn.empty);
    }
    firmware.interruptIn.push(Uint8Array.of(1, 2, 3));
    await until(
      "the packets",
      () => port.bulk.join("").length >= sent.length && port.interrupt.length > 0,
    );
    assert.equal(port.bulk.join(""), sent);
    assert.ok(port.bulk.every((packet) => packet.length > 0 && packet.length <= 128));
    assert.deepEqual(port.interrupt, ["010203"]);
  });

  await t.step("ends a message that fills its last packet with an empty one", async () => {
    const { firmware, port } = await open();
    const statusRequest = (length: number) =>
      `010400000000${Uint8Array.of(length, length >> 8).toHex()}`.padEnd(length * 2, "0");
    for (const length of [63, 64, 65, 128, 192, 256, 280]) {
      await port.send(statusRequest(length));
      await until("the messages", () => firmware.received.at(-1) === statusRequest(length));
    }
    await assert.rejects(port.send(statusRequest(281)), /Cannot send 281 bytes/);
    await assert.rejects(port.send(""), /Cannot send 0 bytes/);
  });

  await t.step("reports an IN error and reads on", async () => {
    const { usb, port, roundTrip } = await open();
    usb.bulkIn.fail("error");
    usb.interruptIn.fail("overflow");
    await roundTrip();
    assert.deepEqual(port.errors, [
      "LIBUSB_TRANSFER_ERROR on endpoint 85",
      "LIBUSB_TRANSFER_OVERFLOW on endpoint 86",
    ]);
    usb.bulkIn.fail("error", 20);
    await roundTrip();
    await until("the transfers", () => usb.bulkIn.transfers.length >= 4);
  });

  await t.step("clears a stall in either direction", async () => {
    const { board, firmware, usb, roundTrip } = await open();
    usb.bulkIn.fail("stall");
    await roundTrip();
    usb.out.fail("stall");
    await roundTrip();
    assert.deepEqual(board.device.changes, ["CLEAR_HALT 85", "CLEAR_HALT 4"]);
    assert.equal(firmware.received.length, 2);
  });

  await t.step("serves other boards while one is slow to clear a stall", async () => {
    const [slow, other] = [await open(), await open()];
    const cleared = Promise.withResolvers();
    slow.board.device.clearHaltEnds = cleared.promise;
    slow.usb.bulkIn.fail("stall");
    await until("the request", () => slow.board.device.requests.includes("CLEAR_HALT 85"));
    await other.roundTrip();
    cleared.resolve();
    await slow.roundTrip();
  });

  await t.step("does not ask a board that answers nothing to clear a stall", async () => {
    const { board, usb, lost } = await open();
    board.device.deaf = true;
    usb.bulkIn.fail("stall");
    await lost(/cannot clear a stalled endpoint/);
    assert.ok(!board.device.requests.includes("CLEAR_HALT 85"));
  });

  await t.step("is lost when a stall cannot be cleared", async () => {
    const { usb, lost } = await open();
    usb.bulkIn.stuck = true;
    usb.bulkIn.fail("stall");
    await lost(/cannot clear a stalled endpoint/);
  });

  await t.step("sends messages again, once and in order, when none of them arrived", async () => {
    const { firmware, usb, port, roundTrip } = await open();
    usb.out.pause();
    await port.send(...messages(3));
    await until("the transfers", () => usb.out.transfers.length === 3);
    usb.out.fail("error", 3);
    usb.out.resume();
    await until("the messages", () => firmware.received.length === 3);
    await roundTrip();
    assert.deepEqual(firmware.received.slice(0, -1), messages(3));
    assert.deepEqual(port.errors, ["LIBUSB_TRANSFER_ERROR on endpoint 04"]);
  });

  await t.step("is lost rather than send a message after its successor", async () => {
    const { firmware, usb, port, lost } = await open();
    usb.out.pause();
    await port.send(...messages(2));
    await until("the transfers", () => usb.out.transfers.length === 2);
    usb.out.fail("error");
    usb.out.resume();
    await lost(/a message to the board was lost/);
    assert.deepEqual(firmware.received, [message(1)]);
  });

  await t.step("is lost rather than repeat a message of which a part arrived", async () => {
    const { firmware, usb, port, lost } = await open();
    usb.out.fail("error", 1, 1);
    await port.send("0104000000006400".padEnd(200, "0"));
    await lost(/a message to the board was lost/);
    assert.deepEqual(firmware.received, []);
  });

  await t.step("is lost when more than 64 messages wait", async () => {
    const { usb, port, lost } = await open();
    usb.out.pause();
    await port.send(...messages(64));
    await until("the transfers", () => usb.out.transfers.length === 64);
    assert.deepEqual(port.lost, []);
    await port.send(...messages(2));
    await lost(/stopped reading/);
  });

  await t.step("is lost once when unplugged, also if errors come first", async () => {
    for (const errorsForMs of [0, 150]) {
      const { board, port, lost } = await open();
      await board.unplug({ errorsForMs });
      await lost(/unplugged/);
      await port.send(message(1));
      await port.close();
      assert.equal(port.lost.length, 1);
    }
  });

  await t.step("lets queued messages out before it closes", async () => {
    const { firmware, usb, port } = await open();
    usb.out.pause();
    await port.send(...messages(3));
    const closed = port.close();
    await until("the transfers", () => usb.bulkIn.transfers.length === 0);
    usb.out.resume();
    await closed;
    assert.deepEqual(firmware.received, messages(3));
    assert.equal(usb.owner, undefined);
  });

  await t.step("closes though the board takes nothing, and reports no loss", async () => {
    const { firmware, usb, port } = await open();
    usb.out.pause();
    await port.send(message(1));
    await port.close();
    assert.deepEqual([firmware.received, port.lost, usb.owner], [[], [], undefined]);
  });

  await t.step("is lost after a bounded number of errors that never end", async () => {
    for (const { usb, lost } of [badIn, badOut, stalling]) {
      await lost(/transfers keep failing/);
      // 25 rounds, in each of which every queued transfer fails.
      assert.ok(usb.pipes.every((pipe, at) => pipe.failures <= [200, 200, 25 * 32][at]));
    }
  });

  await t.step("is lost when the board never reads", () => deaf.lost(/stopped reading/));

  assert.deepEqual(bus.violations, []);
});
