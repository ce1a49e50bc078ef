// A modem's start on each firmware at its real pace, with every reset at every moment of the USB
// schedule, in simulated time.

import assert from "node:assert/strict";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { VirtualModem } from "../support/usb/virtual_modem.ts";
import { emulatedSlot, simulatedBoard } from "./usb.ts";
import { forEachSeed, type World } from "./world.ts";

const ATRS = ["3b00", "3b9294801fc78031ef", "3b9f96801fc78031a073be21136743200718000001a5"];
const ANSWERS = { "00a40004023f00": "612f", "00b0000002": "aabb9000", "80f2000c00": "9000" };
const LIMIT_MS = 350;

async function start(world: World, version) {
  const firmware = new FirmwareSlot(version, world.clock), modem = new VirtualModem(firmware);
  firmware.hasResetLine = false;
  const board = simulatedBoard(world, firmware), card = [];
  const slot = emulatedSlot(board, world.pick(ATRS), (command, done) => {
    card.push(command);
    board.clock.after(world.random(30), () => done(ANSWERS[command]));
  }, ({ resetActive, vccPresent }) => card.push(vccPresent && !resetActive ? "up" : "down"));
  const finish = async (work) => {
    let done = false;
    work.finally(() => done = true).catch(() => {});
    await world.run(world.now + LIMIT_MS, () => done);
    // Else the modem's own time limit would outlive the test.
    if (!done) modem.holdReset();
    assert.ok(done, `on ${version}, the modem waits for over ${LIMIT_MS} ms; the card saw ${card}`);
    return work;
  };
  const pause = (ms) => world.run(world.now + ms);
  await pause(300);
  modem.powerOn();
  await finish(modem.ready());
  await finish(modem.exchange("80f2000c00"));
  // A reset right behind an answer is suspect; crossing_test.ts has those.
  await pause(30 + world.random(world.pick([1, 100])));

  const from = card.length;
  const stall = world.after(world.random(150), () => world.random() < 0.5 && board.stall(100));
  let pps = false;
  for (let resets = world.pick([1, 2, 3, 4]); resets > 0; resets--) {
    if (world.random() < 0.5) modem.powerOff();
    else modem.holdReset();
    await pause(world.pick([0.2, 2, 30]));
    modem.powerOn({ resetFirst: world.random() < 0.2 });
    await finish(modem.ready());
    if ((pps = world.random() < 0.4)) await finish(modem.negotiate(0x96));
    await pause(world.random(world.pick([0, 30])));
  }
  const command = world.pick(Object.keys(ANSWERS));
  assert.equal(await finish(modem.exchange(command)), ANSWERS[command]);
  stall.cancel();
  await pause(200);

  const seen = card.slice(from);
  assert.deepEqual(seen.filter((each) => each in ANSWERS), [command]);
  // On 0.7, only a PPS is sure to show a reset.
  if (version !== "0.7" || pps) assert.match(seen.join(), new RegExp(`down(,up)+,${command}$`));
  assert.deepEqual(firmware.violations, []);
  assert.deepEqual([slot.restarts, slot.problems()], [0, []]);
  await slot.emulator.close();
}

for (const version of ["0.7", "0.8", "0.9", "master"]) {
  Deno.test(`on ${version}, every start is answered in time, once, and after its reset`, () =>
    forEachSeed(version === "0.8" ? 1000 : 250, (world) => start(world, version)));
}
