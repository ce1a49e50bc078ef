import assert from "node:assert/strict";
import { SoftCard } from "../../src/soft_card/soft_card.ts";
import { Pcscd, startPcscd } from "../support/pcscd.ts";
import { run, tempDir } from "../support/program.ts";
import { VirtualReader } from "../support/vpcd.ts";
import { until } from "../support/wait.ts";
import { BankServer, dialCard, slotMap, startBankd } from "../support/harness.ts";

const A = slotMap(1, 0, 23), B = slotMap(1, 1, 24);
const READ_ICCID = "00b082000a";
const ICCIDS = ["980001010000000010f99000", "980001010000000020f79000"];

/** The built bankd with slots 0 and 1 mapped, on the readers "Left" and "Right" of `pcscd`. */
async function start(pcscd, ...flags) {
  using directory = tempDir();
  const rows = '\ufeffbank;slot;reader\r\n1;0;"^Left [[:digit:]]{2} 00"\r\n\r\n1;1;Right.*00$\r\n';
  Deno.writeTextFileSync(`${directory.path}/bankd_pcsc_slots.csv`, rows);
  const server = new BankServer();
  const program = await startBankd(server, flags, { cwd: directory.path, env: pcscd.env });
  for (const map of [A, B]) await server.ask("createMapping", map);
  return {
    program,
    dial: (map) => dialCard(program.port, map),
    async [Symbol.asyncDispose]() {
      await program[Symbol.asyncDispose]();
      server.close();
    },
  };
}

Deno.test("a slow card holds up neither another slot nor a PING, and is powered down", async () => {
  using left = new VirtualReader("Left"), right = new VirtualReader("Right");
  await using pcscd = await startPcscd(left.conf + right.conf);
  await Promise.all([left.insert(), right.insert(new SoftCard(1))]);
  await using bankd = await start(pcscd);
  const slow = Promise.withResolvers();
  left.beforeCommand = () => slow.promise;
  using a = await bankd.dial(A);
  a.command(READ_ICCID);
  a.lines(true, true);
  a.command(READ_ICCID);
  await until("the slow command", () => left.commands.length === 1);

  using b = await bankd.dial(B);
  assert.equal(await b.exchange(READ_ICCID), ICCIDS[1]);
  await a.settle();
  assert.deepEqual(a.answers(), []);
  slow.resolve();
  await a.expect("tpduCardToModem", 2);
  assert.deepEqual(a.answers(), [ICCIDS[0], ICCIDS[0]]);
  a.close();
  await until("the card to be powered down", () => left.log.at(-1) === "off");
  assert.deepEqual(left.log.slice(-4), [READ_ICCID, "reset", READ_ICCID, "off"]);
  bankd.program.kill();
  assert.equal(await bankd.program.exit(), 0);
  await until("the other card to be powered down", () => right.log.at(-1) === "off");
});

Deno.test("a late pcscd, a pulled card and a restarted pcscd are recovered from", async () => {
  using reader = new VirtualReader("Left");
  await using pcscd = new Pcscd(reader.conf);
  await using bankd = await start(pcscd);
  const expectRefusal = async (map, cause) => {
    using client = await bankd.dial(map);
    assert.equal(client.result, "cardNotPresent");
    await bankd.program.waitFor(cause);
  };
  await expectRefusal(A, /pcscd is not running/);
  await pcscd.start();
  await expectRefusal(A, /there is no card in the reader/);
  await expectRefusal(B, /No reader matches "Right.\*00\$"; pcscd has "Left 00 00"/);

  await reader.insert();
  using first = await bankd.dial(A);
  reader.beforeCommand = () => reader.pull();
  first.command(READ_ICCID);
  await first.expectClose();
  reader.beforeCommand = () => {};
  await pcscd.program.waitFor(/Card Removed From Left/, "stdout");
  await reader.insert(new SoftCard(1));
  using second = await bankd.dial(A);
  assert.equal(await second.exchange(READ_ICCID), ICCIDS[1]);

  await pcscd.stop();
  await pcscd.start();
  await reader.insert();
  second.command(READ_ICCID);
  await second.expectClose();
  using third = await bankd.dial(A);
  assert.equal(await third.exchange(READ_ICCID), ICCIDS[0]);
  assert.deepEqual([first.answers(), second.answers().length, reader.commands.length], [[], 1, 3]);
});

Deno.test("a reset does not carry a client over to the card that was swapped in", async () => {
  using reader = new VirtualReader("Left");
  await using pcscd = await startPcscd(reader.conf);
  await reader.insert();
  await using bankd = await start(pcscd);
  using client = await bankd.dial(A);
  reader.pull();
  await pcscd.program.waitFor(/Card Removed From Left/, "stdout");
  await reader.insert(new SoftCard(1));
  client.lines(true, true);
  client.command(READ_ICCID);
  await until("an outcome", () => client.closed || reader.commands.length > 0);
  assert.deepEqual(reader.commands, []);
});

Deno.test("cards are held exclusively unless sharing is permitted", async () => {
  using reader = new VirtualReader("Left");
  await using pcscd = await startPcscd(reader.conf);
  await reader.insert();
  await using one = await start(pcscd, "-s");
  await using two = await start(pcscd, "-s");
  await using alone = await start(pcscd);
  using a = await one.dial(A), b = await two.dial(A), c = await alone.dial(A);
  assert.deepEqual([a.result, b.result, c.result], ["ok", "ok", "cardNotPresent"]);
  await alone.program.waitFor(/another program is using the card/);
  // One's reset does not keep the other from resetting.
  for (const client of [a, b]) {
    client.lines(true, true);
    assert.equal(await client.exchange(READ_ICCID), ICCIDS[0]);
  }
});

Deno.test("a missing or bad slots file and a missing library end the start, by name", async () => {
  using directory = tempDir();
  using server = new BankServer();
  const expectFailure = async (cause, env = {}) => {
    const flags = ["-i", "127.0.0.1", "-p", server.port, "-I", "127.0.0.1", "-P", 0];
    const { code, stderr } = await run("osmo-remsim-bankd", flags, { cwd: directory.path, env });
    assert.equal(code, 1);
    assert.match(stderr, cause);
  };
  await expectFailure(/Cannot read bankd_pcsc_slots.csv: No such file.*--soft-sim/);
  Deno.writeTextFileSync(`${directory.path}/bankd_pcsc_slots.csv`, "1,0,a\n1,1,(\n");
  await expectFailure(/Cannot use bankd_pcsc_slots.csv: line 2: "\(" is not a regular expression/);
  Deno.writeTextFileSync(`${directory.path}/bankd_pcsc_slots.csv`, "1,0,a\n");
  Deno.writeTextFileSync(`${directory.path}/libpcsclite.so.1`, "");
  await expectFailure(/Cannot load libpcsclite/, { LD_LIBRARY_PATH: directory.path });
});
