// The USB tests prove something only while the model has the firmware's faults.
import assert from "node:assert/strict";
import { World } from "../../simulation/world.ts";
import { InEndpoint } from "./firmware_endpoint.ts";
import { FirmwareSlot } from "./firmware_model.ts";
import { VirtualModem } from "./virtual_modem.ts";

const STATUS_WORD = "01010000000010000600000002009000";

function packetSizes(...lengths: number[]) {
  const endpoint = new InEndpoint();
  for (const length of lengths) endpoint.push(new Uint8Array(length));
  const sizes = [];
  while (!endpoint.empty) sizes.push(endpoint.take()!.length);
  return sizes;
}

function poweredSlot() {
  const firmware = new FirmwareSlot();
  const modem = new VirtualModem(firmware);
  const send = (packet: string) => firmware.receivePacket(Uint8Array.fromHex(packet));
  modem.powerOn();
  assert.deepEqual(modem.atrs, []);
  send("020200000000090001");
  assert.deepEqual(modem.atrs, ["3b8080811fc759"]);
  return { firmware, modem, send };
}

Deno.test("the model sends an empty packet only after exactly 64 bytes", () => {
  assert.deepEqual(packetSizes(64), [64, 0]);
  assert.deepEqual(packetSizes(128), [64, 64]);
});

Deno.test("the model keeps three messages behind the one that it is sending", () => {
  assert.deepEqual(packetSizes(1, 2, 3, 4, 5), [1, 3, 4, 5]);
});

Deno.test("the model waits for a short packet, and hangs on a length of 0", () => {
  const { firmware, send } = poweredSlot();
  send("0104000000004000".padEnd(128, "0"));
  assert.equal(firmware.received.length, 1);
  send("");
  assert.equal(firmware.received.length, 2);
  send("0104000000000000");
  send("0104000000000800");
  assert.equal(firmware.received.length, 2);
  assert.match(firmware.violations.join(), /length of 0/);
});

Deno.test("the model drops an answer in reset, and gives a later one to the next command", async () => {
  const { firmware, modem, send } = poweredSlot();
  modem.holdReset();
  send(STATUS_WORD);
  assert.deepEqual([firmware.droppedAnswers, firmware.violations], [1, []]);
  modem.powerOn();
  send(STATUS_WORD);
  assert.equal(await modem.exchange("00b0000001"), "9000");
  assert.match(firmware.violations.join(), /nothing asked for/);
});

/** A slot in simulated time whose modem has its ATR. `heard` gets the card's other bytes. */
async function pacedSlot(version) {
  const world = new World(0), firmware = new FirmwareSlot(version, world.clock), heard = [];
  firmware.modem = { onAtr() {}, onBytes: (bytes) => heard.push(bytes.toHex()) };
  const wait = (ms) => world.run(world.now + ms);
  const send = (packet) => firmware.receivePacket(Uint8Array.fromHex(packet));
  const say = (bytes) => firmware.receiveBytes(Uint8Array.fromHex(bytes));
  send("020200000000090001"), send("0108000000000e00010000000000");
  firmware.setLines({ vcc: true });
  await wait(10);
  return { world, firmware, heard, wait, send, say };
}

Deno.test("at its real pace, 0.8 puts an overdue NULL inside the status word", async () => {
  const expected = { "0.7": "60 9000", "0.8": "906000", "0.9": "60 9000", "master": "9000" };
  for (const version in expected) {
    const { heard, wait, send, say } = await pacedSlot(version);
    say("ff109679"), await wait(10), say("00d6000001"), await wait(1);
    send("0101000000000f00080000000100d6"), await wait(1), say("aa"), await wait(30);
    send(STATUS_WORD), await wait(1);
    assert.equal(heard.slice(2).join(" "), expected[version], version);
  }
});

Deno.test("0.8 sends a report every 16 ms, and loses the oldest that wait", async () => {
  const { world, firmware, wait } = await pacedSlot("0.8");
  const times = [];
  firmware.interruptIn.onReady = () => firmware.interruptIn.take() && times.push(world.now);
  for (const reset of [true, false, true, false]) firmware.setLines({ reset });
  await wait(200);
  assert.deepEqual([times, firmware.interruptIn.evicted], [[16, 32, 48, 64], 2]);
});

Deno.test("up to 0.9 an answer that comes in a reset is kept, and by 0.7 over the next", async () => {
  const kept = [];
  for (const version of ["0.7", "0.8", "0.9", "master"]) {
    const { firmware, send } = await pacedSlot(version);
    firmware.setLines({ reset: true }), send(STATUS_WORD), firmware.setLines({ reset: false });
    const once = firmware.hasQueuedBytes;
    firmware.setLines({ reset: true });
    kept.push(+once + +firmware.hasQueuedBytes);
  }
  assert.deepEqual(kept, [2, 1, 1, 0]);
});
