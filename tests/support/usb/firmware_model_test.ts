// The USB tests prove something only while the model has the firmware's faults.
import assert from "node:assert/strict";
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
