import assert from "node:assert/strict";
import { boardMessage, rxData } from "../../support/usb/firmware_model.ts";
import { CARD_ATR } from "../../support/peers.ts";
import { pattern, Sent, st2Rig } from "../../support/usb/st2_rig.ts";
import { sleep, until } from "../../support/wait.ts";

const VERIFY = "002000010831323334ffffffff";
const hex = (text: string) => Uint8Array.fromHex(text);

for (const firmware of ["0.7", "0.8"] as const) {
  Deno.test(`firmware ${firmware}, with its own kind of CONFIG echo, works`, async () => {
    await using rig = st2Rig({ firmware });
    await rig.ready();
    assert.equal(await rig.modem.exchange(VERIFY), "9000");
    // Right behind an answer, a reset this short cannot be told from one that the answer crossed.
    await sleep(200);
    rig.modem.reset();
    assert.equal(await rig.modem.exchange("80f2000c00"), "9000");
    assert.deepEqual(rig.bank.commands, [VERIFY, "80f2000c00"]);
  });
}

const LEFT_OVER = {
  "a whole command": [rxData(1, hex(VERIFY.slice(0, 10))), rxData(2, hex(VERIFY.slice(10)))],
  "the tail of a message": [rxData(2, hex(pattern(200))).subarray(64)],
  "a tail that fills its packets": [rxData(2, new Uint8Array(178)).subarray(64)],
  "a tail that looks like a long message": [rxData(2, hex(pattern(200))).subarray(0, 64)],
  "an earlier client's echo": [boardMessage(8, [1, 0, 0, 0, 0, 3]), rxData(2, hex("aabb"))],
  "full queues": Array(4).fill(rxData(1, hex("00b0000002"))),
};

for (const [name, messages] of Object.entries(LEFT_OVER)) {
  Deno.test(`${name} left on the board never reaches the card`, async () => {
    await using rig = st2Rig();
    for (const message of messages) rig.firmware.bulkIn.push(message);
    rig.firmware.interruptIn.push(boardMessage(4, hex("13000000b80b01010a80250000")));
    await rig.ready();
    assert.equal(await rig.modem.exchange("80f2000c00"), "9000");
    assert.deepEqual(rig.bank.commands, ["80f2000c00"]);
  });
}

Deno.test("a command that a killed client left unanswered is not sent to the card again", async () => {
  await using rig = st2Rig();
  const { modem, bank } = rig;
  const first = await rig.ready();
  bank.card = (command) => command === VERIFY ? undefined : "9000";
  await modem.begin(VERIFY, "after data");
  await bank.expectCommands(1);
  first.kill("SIGKILL");
  await first.exit();
  await until("the interface to be free", () => !rig.usb.owner);
  rig.start();
  await until("the next start", () => modem.atrs.length === 2);
  assert.equal(await modem.exchange("80f2000c00"), "9000");
  assert.deepEqual(bank.commands, [VERIFY, "80f2000c00"]);
});

Deno.test("bad messages from the board are named and skipped", async () => {
  await using rig = st2Rig();
  const { modem, firmware, bank } = rig;
  const client = await rig.ready();
  const bad = [
    hex("01"),
    hex("0106000000000000"),
    hex("010600000000ffff0100"),
    hex("010600000000130001000000090000b0000002"),
    rxData(1, hex("00b000")),
    rxData(2, hex("aabb")),
    boardMessage(0x7f, [1, 2]),
    boardMessage(4, []),
  ];
  for (const [at, message] of bad.entries()) {
    firmware.bulkIn.push(message);
    await client.waitFor(/Dropping|Ignoring/, "stderr", at + 1);
  }
  firmware.interruptIn.push(hex("ffff"));
  await client.waitFor(/Dropping|Ignoring/, "stderr", bad.length + 1);
  assert.equal(await modem.exchange(VERIFY), "9000");
  assert.deepEqual(bank.commands, [VERIFY]);
});

Deno.test("at least four one-packet transfers stay queued, also after a PTS", async () => {
  await using rig = st2Rig();
  const client = await rig.ready();
  await rig.modem.negotiate(0x95);
  await client.waitFor(/PTS ff10[\da-f]{4}$/m);
  await until("the transfers", () => rig.usb.bulkIn.transfers.length >= 4);
  assert.ok(rig.usb.bulkIn.transfers.every((transfer) => transfer.length === 64));
});

Deno.test("another card's ATR is set before the reset that makes it count", async () => {
  await using rig = st2Rig();
  const { modem, bank, firmware } = rig;
  await rig.ready();
  await modem.exchange("80f2000c00");
  const sent = firmware.received.length;
  bank.sendAtr(await bank.connection(), "3b021450");
  await modem.ready("3b021450");
  assert.deepEqual(modem.atrs, [CARD_ATR, "3b021450"]);
  assert.equal(firmware.received[sent], Sent.REMOVAL[0]);
});

Deno.test("an ATR longer than the firmware takes is never sent to it", async () => {
  await using rig = st2Rig();
  rig.bank.atr = `3b0f${pattern(15)}${"00".repeat(23)}`;
  rig.start();
  assert.ok((await rig.modem.ready()).includes(pattern(15)));
});
