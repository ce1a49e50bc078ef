// The built client, when an answer reaches the board just after a reset has begun.
import assert from "node:assert/strict";
import { run, tempDir } from "../../support/program.ts";
import { st2Rig } from "../../support/usb/st2_rig.ts";
import { ModemResetError } from "../../support/usb/virtual_modem.ts";
import { sleep, until } from "../../support/wait.ts";

const read = (id: number) => `00b0000${id}01`;

/** Sends a read, and resets the card for 3 ms just before the board takes the answer. */
async function crossAnswer({ modem, firmware, bank }) {
  bank.card = (command) => `${command.slice(6, 8)}9000`;
  firmware.onStray = () => {};
  const receivePacket = firmware.receivePacket.bind(firmware);
  firmware.receivePacket = (packet) => {
    if (packet[0] === 1 && packet[1] === 1) {
      firmware.receivePacket = receivePacket;
      modem.holdReset();
    }
    receivePacket(packet);
  };
  await assert.rejects(modem.exchange(read(0)), ModemResetError);
  await sleep(3);
}

for (const version of ["0.8", "0.9"] as const) {
  Deno.test(`on ${version} it is logged and counted, and the modem is restarted once`, async () => {
    await using rig = st2Rig({ product: "qmod", firmware: version, paced: true });
    using directory = tempDir();
    const { modem } = rig, socket = ["--status-socket", `${directory.path}/socket`];
    const client = await rig.ready(...socket);
    await sleep(200);
    await crossAnswer(rig);
    // A removal and an insertion each pulse the line.
    await until("the restart", () => modem.resetPulses.length === 3);
    await modem.ready();
    for (let id = 1; id <= 6; id++) assert.equal(await modem.exchange(read(id)), `0${id}9000`);
    assert.match(client.stderr, /ERROR.*An answer may have crossed a reset/);
    const [slot] =
      JSON.parse((await run("osmo-remsim", ["status", "--json", ...socket])).stdout).slots;
    assert.ok(slot.errors >= 1);
    assert.deepEqual([modem.resetPulses.length, slot.problems], [3, []]);
  });
}

Deno.test("without a reset line, it is a problem until the modem resets its card", async () => {
  await using rig = st2Rig({ firmware: "0.8", paced: true, resetLine: false });
  const { modem, bank } = rig, client = rig.start();
  await until("the card", () => rig.firmware.remoteSim);
  modem.powerOn();
  await modem.ready();
  await sleep(200);
  await crossAnswer(rig);
  modem.powerOn();
  await modem.ready();
  assert.equal(await modem.exchange(read(1)), "009000");
  const unanswered = assert.rejects(modem.exchange(read(2)), ModemResetError);
  await client.waitFor(/Problem outOfStep at/);
  modem.reset();
  await Promise.all([
    unanswered,
    client.waitFor(/Problem outOfStep at \S+ has gone/),
    modem.ready(),
  ]);
  await sleep(200);
  assert.equal(await modem.exchange(read(3)), "039000");
  assert.deepEqual(bank.commands, [read(0), read(3)]);
});

Deno.test("FETCH on a logical channel gets its data", async () => {
  await using rig = st2Rig();
  await rig.ready();
  rig.bank.card = () => "d0009000";
  assert.equal(await rig.modem.exchange("c012000002"), "d0009000");
});
