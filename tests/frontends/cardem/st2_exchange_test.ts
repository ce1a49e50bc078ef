import assert from "node:assert/strict";
import { byte, pattern, Sent, st2Rig } from "../../support/usb/st2_rig.ts";
import { sleep, until } from "../../support/wait.ts";

for (const signal of ["SIGTERM", "SIGINT"] as const) {
  Deno.test(`the USB client sends exactly the documented bytes, from start to ${signal}`, async () => {
    await using rig = st2Rig();
    const { modem, firmware, bank, board } = rig;
    const client = await rig.ready();
    bank.card = (command) => command.startsWith("00b0") ? "010203049000" : "9000";
    assert.equal(await modem.exchange("00d6000003aabbcc"), "9000");
    assert.equal(await modem.exchange("00b0000004"), "010203049000");
    // A removal right behind an answer would ask for one more status.
    await sleep(100);
    client.kill(signal);
    assert.equal(await client.exit(), 0);
    assert.deepEqual(firmware.received, [
      Sent.CONFIG,
      ...Sent.INSERTION,
      "0101000000000f00080000000100d6",
      Sent.STATUS,
      "01010000000010000600000002009000",
      Sent.STATUS,
      "0101000000001300040000000500b001020304",
      "01010000000010000600000002009000",
      Sent.STATUS,
      ...Sent.REMOVAL,
    ]);
    assert.deepEqual(bank.commands, ["00d6000003aabbcc", "00b0000004"]);
    assert.equal(modem.atrs.length, 1);
    assert.deepEqual([board.device.requests, client.stdout], [["GET_STRING 13"], ""]);
  });
}

Deno.test("every read of 1 to 256 bytes and every write of 0 to 255 passes", async () => {
  await using rig = st2Rig();
  const { modem, bank } = rig;
  await rig.ready();
  bank.card = (command) =>
    command.startsWith("00b0") ? `${pattern(parseInt(command.slice(8), 16) || 256)}9000` : "9000";
  const commands = [];
  for (let length = 0; length <= 255; length++) {
    const [read, write] = [`00b00000${byte(length + 1)}`, `00d60000${byte(length)}`];
    commands.push(read, write + pattern(length));
    assert.equal(await modem.exchange(read), `${pattern(length + 1)}9000`);
    assert.equal(await modem.exchange(write + pattern(length)), "9000");
  }
  assert.deepEqual(bank.commands, commands);
});

Deno.test("the modem sees legal T=0 whatever the bank answers", async () => {
  await using rig = st2Rig();
  const { modem, bank } = rig;
  await rig.ready();
  /** The bank's one answer, and the modem's commands with what each gets. */
  const cases: [string, ...[string, string][]][] = [
    ["aabb9000", ["00a40004023f00", "6102"], ["00c0000002", "aabb9000"]],
    ["aabb9000", ["a0a40000023f00", "9f02"], ["a0c0000002", "aabb9000"]],
    ["aabb9000", ["00b0000005", "6c02"], ["00b0000002", "aabb9000"]],
    ["6a82", ["00b0000005", "6a82"]],
    ["90", ["00b0000001", "6f00"]],
    [`${pattern(257)}9000`, ["00b0000000", "6f00"]],
  ];
  for (const [answer, ...steps] of cases) {
    bank.card = () => answer;
    for (const [command, response] of steps) assert.equal(await modem.exchange(command), response);
  }
  assert.deepEqual(bank.commands, cases.map(([, [command]]) => command));
});

Deno.test("a modem that is slow to get its answer takes NULL bytes meanwhile", async () => {
  await using rig = st2Rig();
  const { modem, firmware, bank } = rig;
  await rig.ready();
  assert.equal(await modem.negotiate(0x96), "ff109679");
  bank.card = () => undefined;
  const response = modem.exchange("00b0000001");
  await bank.expectCommands(1);
  firmware.halfWaitingTime();
  bank.answer(await bank.connection(), "aa9000");
  assert.equal(await response, "aa9000");
  assert.deepEqual(bank.commands, ["00b0000001"]);
});

Deno.test("losing the mapping puts the modem back on its local SIM, until the next", async () => {
  await using rig = st2Rig();
  const { modem, firmware, server, bank } = rig;
  await rig.ready();
  await modem.exchange("80f2000c00");
  const link = await server.connection();
  server.unmap(link);
  await until("the removal", () => modem.resetPulses.length === 2);
  server.map(link, bank);
  await modem.ready();
  const controls = firmware.received.filter((message) => !/^010[14]/.test(message));
  assert.deepEqual(controls, [Sent.CONFIG, ...Sent.INSERTION, ...Sent.REMOVAL, ...Sent.INSERTION]);
});

Deno.test("two clients serve the two slots of one device, and one may leave", async () => {
  await using rig = st2Rig({ product: "qmod" });
  const modems = rig.board.slots.map((slot) => slot.modem);
  rig.bank.card = (_, link) => `${byte(link.clientSlot.slotNr)}9000`;
  const [first] = [0, 1].map((slot) => rig.start("-I", slot, "-n", slot));
  await Promise.all(modems.map((modem) => modem.ready()));
  const responses = await Promise.all(modems.map((modem) => modem.exchange("00b0000001")));
  assert.deepEqual(responses, ["009000", "019000"]);
  first.kill();
  assert.equal(await first.exit(), 0);
  assert.equal(await modems[1].exchange("00b0000001"), "019000");
  assert.equal(modems[1].resetPulses.length, 1);
});
