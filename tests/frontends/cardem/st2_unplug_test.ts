import assert from "node:assert/strict";
import { CARD_ATR } from "../../support/peers.ts";
import { Sent, st2Rig } from "../../support/usb/st2_rig.ts";
import { until } from "../../support/wait.ts";

for (const errorsForMs of [0, 100]) {
  const how = errorsForMs ? "that first shows as transfer errors" : "that is seen at once";
  Deno.test(`without -k, an unplug ${how} exits 1 and says why`, async () => {
    await using rig = st2Rig();
    const client = await rig.ready();
    await rig.board.unplug({ errorsForMs });
    assert.equal(await client.exit(), 1);
    assert.match(client.stderr, /2-1\.1.*unplugged.*-k/);
    assert.doesNotMatch(client.stderr, /\n\s+at /);
  });
}

Deno.test("with -k the links stay up over an unplug, and no answer outlives it", async () => {
  await using rig = st2Rig();
  const { bank, server } = rig;
  const client = await rig.ready("-k");
  bank.card = (command) => command === "00b0000002" ? undefined : "779000";
  await rig.modem.begin("00b0000002", "after header");
  await bank.expectCommands(1);
  await rig.board.unplug({ errorsForMs: 20 });
  await client.waitFor(/Waiting for the board/);

  const { modem, firmware } = rig.board.replug().slots[0];
  await modem.ready(CARD_ATR);
  assert.deepEqual(firmware.received.slice(0, 5), [Sent.CONFIG, ...Sent.INSERTION]);
  const response = modem.exchange("00b2010401");
  bank.answer(await bank.connection(), "dead9000");
  assert.equal(await response, "779000");
  assert.deepEqual(bank.commands, ["00b0000002", "00b2010401"]);
  assert.deepEqual([server.connections.length, bank.connections.length], [1, 1]);
});

Deno.test("an unplug powers the card down, so that the next modem finds no PIN verified", async () => {
  await using rig = st2Rig();
  await rig.ready("-k");
  assert.equal(await rig.modem.exchange("002000010831323334ffffffff"), "9000");
  assert.equal(rig.bank.log.at(-2), "lines reset=0 vcc=1 clk=1");
  await rig.board.unplug();
  await until("the power-down", () => rig.bank.log.at(-1) === "lines reset=0 vcc=0 clk=0");
});

Deno.test("with -k the client waits for a board, and for permission to open it", async () => {
  await using rig = st2Rig();
  const client = rig.start("-k", "-H", "3-7");
  await client.waitFor(/No card-emulation board found/);
  await rig.server.connection();
  const board = rig.bus.plug({ path: "3-7", permitted: false });
  await client.waitFor(/no permission/);
  board.permitted = true;
  await board.slots[0].modem.ready(CARD_ATR);
  assert.deepEqual(rig.firmware.received, []);
});

Deno.test("SIGTERM exits 0 while the board is missing, and while it takes nothing", async () => {
  await using rig = st2Rig();
  const waiting = rig.start("-k", "-H", "3-7", "-n", 1);
  const stuck = await rig.ready();
  await waiting.waitFor(/Waiting for the board/);
  rig.usb.out.pause();
  for (const client of [waiting, stuck]) client.kill();
  assert.deepEqual([await waiting.exit(), await stuck.exit()], [0, 0]);
});

Deno.test("one error or stall on any endpoint costs no command and repeats none", async () => {
  await using rig = st2Rig();
  const { modem, bank, usb } = rig;
  await rig.ready();
  for (const pipe of usb.pipes) {
    for (const fault of ["error", "stall"] as const) {
      const failures = pipe.failures;
      pipe.fail(fault);
      assert.equal(await modem.exchange("00d6000001aa"), "9000");
      await until("the endpoint to recover", () => pipe.failures > failures && !pipe.halted);
    }
  }
  assert.deepEqual(bank.commands, Array(6).fill("00d6000001aa"));
  assert.equal(modem.resetPulses.length, 1);
});
