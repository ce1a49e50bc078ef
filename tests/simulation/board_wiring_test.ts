// What the real emulator and frontend do with their port and timers, in simulated time.

import assert from "node:assert/strict";
import { BoardError } from "../../src/frontends/cardem/board_error.ts";
import { ModemFrontend } from "../../src/frontends/cardem/frontend.ts";
import { FirmwareSlot, rxData } from "../support/usb/firmware_model.ts";
import { VirtualModem } from "../support/usb/virtual_modem.ts";
import { Bank, CLIENT, SERVER } from "./bank.ts";
import { emulatedSlot, isTxData, simulatedBoard } from "./usb.ts";
import { World } from "./world.ts";

Deno.test("after a stall, an answer does not overtake a reset that waits to be read", async () => {
  const world = new World(0), firmware = new FirmwareSlot("master", world.clock);
  const modem = new VirtualModem(firmware);
  firmware.hasResetLine = false;
  let answer, replies = 0;
  const board = simulatedBoard(world, firmware, { onSend: (sent) => replies += +isTxData(sent) });
  const { emulator } = emulatedSlot(board, "3b00", (_command, done) => answer = done);
  await world.run(300);
  modem.powerOn();
  await world.run(600);
  const exchange = assert.rejects(modem.exchange("00b0000002"));
  await world.run(700, () => answer);

  const before = replies;
  board.stall(100);
  modem.holdReset();
  await world.run(world.now + 50);
  answer("aabb9000");
  await world.run(world.now + 200);
  assert.equal(replies, before);
  await Promise.all([exchange, emulator.close()]);
});

Deno.test("a header that the board had queued for an earlier client is not served", async () => {
  const world = new World(0), sent = [];
  let handlers;
  const port = { send: (message) => sent.push(message), catchUp() {}, close() {} };
  const board = { clock: world.clock, claim: (_filter, given) => (handlers = given, port) };
  emulatedSlot(board, "3b00", assert.fail);
  handlers.onBulk(rxData(1, Uint8Array.fromHex("00b0000002")));
  await world.run(900);
  assert.deepEqual(sent.filter(isTxData), []);
});

Deno.test("a slot that has stopped no longer looks for its board", async () => {
  const world = new World(0);
  let claims = 0;
  const claim = () => {
    claims++;
    throw new BoardError("No board matches");
  };
  const frontend = new ModemFrontend({ claim }, { filter: {}, cardSends: [] }, {
    server: SERVER,
    clientSlot: CLIENT,
    transport: new Bank(world).network,
    clock: world.clock,
  }, "always");
  frontend.start();
  await world.run(2500);
  frontend.stop();
  await world.run(10_000);
  assert.equal(claims, 3);
});
