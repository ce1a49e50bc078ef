import assert from "node:assert/strict";
import { sleep, until } from "../../support/wait.ts";
import { Rig } from "./rig.ts";

const VERIFY = "00 20 00 01 02 31 32\n";
const READ = "00 b0 00 00 01\n";

/** Sends a command that the card keeps, lets `fault` strike, and checks that all recovers. */
async function survives(fault: (rig: Rig) => unknown, env = {}) {
  await using rig = new Rig();
  const { bank } = rig;
  bank.card = (command) => command.startsWith("0020") ? undefined : "019000";
  const scan = await rig.start(undefined, env);
  await scan.inserted();
  const descriptors = () => [...Deno.readDirSync(`/proc/${rig.pcscd.program.pid}/fd`)].length;
  const before = descriptors();

  const doomed = rig.scriptor(VERIFY + READ);
  await bank.expectCommands(1);
  await fault(rig);
  const { stdout, stderr } = await doomed;
  assert.match(stdout + stderr, /Transaction failed/);
  bank.answer(bank.connections[0], "63c2");

  await rig.logged(/Card Removed From[^]*Card inserted into/);
  assert.match((await rig.scriptor(READ)).stdout, /< 01 90 00/);
  assert.deepEqual(bank.commands, ["00200001023132", "00b0000001"]);
  assert.equal(rig.helpers().length, 1);
  await until("as many descriptors as before", () => descriptors() <= before);
}

// These two take the driver's real 8 s, so they run side by side.
Deno.test("a stopped helper is replaced, but one with a slow card is waited for", async () => {
  const slowCard = async () => {
    await using rig = new Rig();
    rig.bank.card = (_, connection) =>
      void setTimeout(() => rig.bank.answer(connection, "9000"), 8500);
    await (await rig.start()).inserted();
    assert.match((await rig.scriptor(READ)).stdout, /< 90 00/);
  };
  await Promise.all([survives((rig) => Deno.kill(rig.helpers()[0], "SIGSTOP")), slowCard()]);
});

Deno.test("a bankd that dies fails the command in flight, which is not sent again", () =>
  survives((rig) => rig.bank.connections[0].close()));

Deno.test("a killed helper shows as a removed card and is started again", () =>
  survives((rig) => Deno.kill(rig.helpers()[0], "SIGKILL")));

Deno.test("a command that times out fails, and its late answer reaches no other", () =>
  survives(() => {}, { OSMO_REMSIM_IFD_OPTIONS: "--command-timeout 1" }));

Deno.test("a server that is down at start is waited for, and pcscd may end in any way", async () => {
  await using rig = new Rig();
  rig.server.close();
  const scan = await rig.start();
  await rig.logged(/Cannot connect to/);
  rig.server.listen();
  await scan.inserted();
  await rig.pcscd.stop("SIGKILL");
  await until("the helper to leave", () => rig.server.connections[0].closed);

  // With any driver, pcscd 1.9.9 can crash if an application is still there as it closes its
  // readers, and can sleep through SIGINT until the next connection.
  await rig.pcscd.start();
  await rig.logged(/Card ATR/);
  rig.pcscd.program.kill("SIGINT");
  await rig.logged(/Preparing for (suicide|exit)/);
  const path = rig.pcscd.env.PCSCLITE_CSOCK_NAME;
  await until("pcscd to stop its reader", async () => {
    await Deno.connect({ transport: "unix", path }).then((conn) => conn.close(), () => {});
    await sleep(200);
    return /Stopping reader/.test(rig.log);
  });
  await rig.pcscd.program.exit();
  assert.match(rig.log, /DMAIN INFO .*Card removed/);
  assert.doesNotMatch(rig.log, /Sanitizer|osmo-remsim: /);

  await (await rig.start()).inserted();
  assert.match((await rig.scriptor(READ)).stdout, /< 90 00/);
});
