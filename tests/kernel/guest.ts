// Usage: guest.ts TRACE
//
// The checks of the built USB client on the guest's kernel, with the system's libusb and no shim.

import assert from "node:assert/strict";
import { scriptedPeers } from "../support/peers.ts";
import { Program, run } from "../support/program.ts";
import { byte, pattern, Sent } from "../support/usb/st2_rig.ts";
import { parseTrace } from "../support/trace.ts";
import { until } from "../support/wait.ts";
import { Gadget } from "./gadget.ts";

const CLIENT = "osmo-remsim-client-st2";
/** Whether a stalled client reads TCP or USB first is up to chance, and seldom TCP. */
const STALLS = 100;
const trace = parseTrace(Deno.readTextFileSync(Deno.args[0]));
const board = await Gadget.create();
let failures = 0;

/** Runs `body` once a new client has given the modem of a newly plugged board its card. */
async function check(name: string, flags: string[], body) {
  using peers = scriptedPeers();
  peers.bank.atr = trace.atr;
  await board.plug();
  const { firmware } = board;
  await using client = new Program(CLIENT, [...peers.flags, ...flags]);
  try {
    await board.modem.ready(trace.atr);
    await body({ ...peers, client });
    assert.deepEqual([...firmware.violations, ...board.firmware.violations], []);
    console.log(`ok: ${name}`);
  } catch (error) {
    failures++;
    console.log(`FAILED: ${name}\n${error.message}\n${client.stderr.slice(-2000)}`);
  }
  if (board.attribute("speed")) await board.unplug();
}

// Unpacking takes an emulated processor longer than the checks would wait.
await new Deno.Command(`/test/dist/${CLIENT}`, { args: ["--version"] }).spawn().status;

await check("the board is a full-speed device, claimed through usbfs", [], async () => {
  assert.equal(board.attribute("speed"), "12");
  assert.match(Deno.readLinkSync("/sys/bus/usb/devices/1-1:1.0/driver"), /usbfs$/);
  const second = await run(CLIENT);
  assert.equal(second.code, 1);
  assert.match(second.stderr, /in use/);
});

await check(`all ${trace.steps.length} commands of the trace pass`, [], async ({ bank }) => {
  let next = 0;
  bank.card = () => trace.steps[next++].response;
  for (const { command, response } of trace.steps) {
    assert.equal(await board.modem.exchange(command), response);
  }
  assert.deepEqual(bank.commands, trace.steps.map(({ command }) => command));
});

await check("every read of 1-256 bytes and write of 0-255 passes", [], async ({ bank }) => {
  const commands = [];
  const before = { ...board.emptyPackets };
  for (let length = 0; length <= 255; length++) {
    const data = pattern(length + 1);
    const [read, write] = [`00b00000${byte(length + 1)}`, `00d60000${byte(length)}`];
    bank.card = (command) => command === read ? `${data}9000` : "9000";
    commands.push(read, write + pattern(length));
    assert.equal(await board.modem.exchange(read), `${data}9000`);
    assert.equal(await board.modem.exchange(write + pattern(length)), "9000");
  }
  assert.deepEqual(bank.commands, commands);
  // The client ends reads of 49, 113, 177 and 241 bytes so, and the firmware only a write of 50.
  assert.deepEqual(board.emptyPackets, { in: before.in + 1, out: before.out + 4 });
});

await check("no reply follows a reset that a stalled client has yet to read", [], async (rig) => {
  const { client, bank } = rig;
  const { modem } = board;
  bank.card = (command) => command === "00b0000002" ? undefined : "779000";
  await modem.exchange("00b2010401");
  for (let round = 0; round < STALLS; round++) {
    const answering = round % 4 > 0;
    const [commands, log] = [bank.commands.length, bank.log.length];
    if (answering) {
      await modem.begin("00b0000002", "after header");
      await bank.expectCommands(commands + 1);
    }
    client.kill("SIGSTOP");
    await until("the stop", () => /\) T /.test(Deno.readTextFileSync(`/proc/${client.pid}/stat`)));
    if (answering) await bank.answer(await bank.connection(), "dead9000");
    else await modem.begin("00d6000001aa", "after header");
    await board.delivered();
    modem.reset();
    await board.delivered();
    client.kill("SIGCONT");
    await until("the reset", () => bank.log.slice(log).includes("lines reset=0 vcc=1 clk=1"));
    assert.equal(await modem.exchange("00b2010401"), "779000");
  }
});

await check("the board is found by its serial number", ["--usb-serial", "AA01"], async () => {
  assert.equal(await board.modem.exchange("80f2000c00"), "9000");
});

await check("SIGTERM puts the modem back on its own SIM, and exits 0", [], async ({ client }) => {
  client.kill();
  assert.equal(await client.exit(), 0);
  await until("the removal", () => board.modem.resetPulses.length === 2);
  assert.deepEqual(board.firmware.received.slice(-3), Sent.REMOVAL);
});

await check("without -k, an unplug exits 1 and says why", [], async ({ client }) => {
  await board.unplug();
  assert.equal(await client.exit(), 1);
  assert.match(client.stderr, /1-1.*unplugged.*-k/);
});

await check(
  "with -k, three unplugs in mid-command keep the links, and no answer outlives them",
  ["-k"],
  async ({ client, server, bank }) => {
    const descriptors = () => [...Deno.readDirSync(`/proc/${client.pid}/fd`)].length;
    const counts = [];
    bank.card = (command) => command === "00b0000002" ? undefined : "779000";
    for (let round = 1; round <= 3; round++) {
      await board.modem.begin("00b0000002", "after header");
      await bank.expectCommands(2 * round - 1);
      await board.unplug();
      await client.waitFor(/Lost .*1-1/, "stderr", round);
      await board.plug();
      await board.modem.ready(trace.atr);
      const response = board.modem.exchange("00b2010401");
      bank.answer(await bank.connection(), "dead9000");
      assert.equal(await response, "779000");
      assert.deepEqual(board.firmware.violations, []);
      counts.push(descriptors());
    }
    assert.deepEqual(bank.commands, Array(3).fill(["00b0000002", "00b2010401"]).flat());
    assert.deepEqual([server.connections.length, bank.connections.length], [1, 1]);
    assert.ok(counts[2] <= counts[0], `The descriptors grew: ${counts}`);
  },
);

Deno.exit(failures > 0 ? 1 : 0);
