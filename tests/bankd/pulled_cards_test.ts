// The built server, bankd and shell client, with cards that are pulled from a real pcscd.
import assert from "node:assert/strict";
import { iccidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { startPcscd } from "../support/pcscd.ts";
import { freePort, Program, run, tempDir } from "../support/program.ts";
import { VirtualReader } from "../support/vpcd.ts";
import { until } from "../support/wait.ts";
import { dialCard, slotMap, startBankd, startServer } from "../support/harness.ts";
import { FULL_READ, ICCID_READ } from "./commands.ts";

const LEFT = slotMap(1, 0, 23), RIGHT = slotMap(1, 1, 23);
const READ_ICCID = "00b082000a";
const fileOf = (index) => new SoftCard(index).transmit(Uint8Array.fromHex(READ_ICCID)).toHex();

/** Cards 0 and 1 in slots 0 and 1, and a map of card 0 to C23:0 by its ICCID. */
async function start(stack) {
  const { path } = stack.use(tempDir());
  const [left, right] = ["Left", "Right"].map((name) => stack.use(new VirtualReader(name)));
  const pcscd = stack.use(await startPcscd(left.conf + right.conf));
  await Promise.all([left.insert(), right.insert(new SoftCard(1))]);
  Deno.writeTextFileSync(`${path}/bankd_pcsc_slots.csv`, "1,0,Left .. 00\n1,1,Right .. 00\n");
  const serverFlags = ["-P", freePort(), "--state-file", `${path}/state`];
  const port = freePort();
  const site = {
    left,
    right,
    pcscd,
    statePath: `${path}/state`,
    startServer: async () => site.server = stack.use(await startServer(...serverFlags)),
    dial: async (map) => stack.use(await dialCard(port, map)),
    cards: async () => (await site.server.rest("GET", "/cards")).json.cards,
    async expectIccids(...indexes) {
      const wanted = indexes.map((index) =>
        index === null ? "false null" : `true ${iccidOf(index)}`
      );
      let seen;
      await until(() => `${wanted}, not ${seen}`, async () => {
        seen = (await site.cards()).map(({ present, iccid }) => `${present} ${iccid}`);
        return `${seen}` === `${wanted}`;
      });
    },
    expectMapAt: (slotNr) =>
      until(`the map to be at slot ${slotNr}`, async () => {
        const [map] = await site.server.maps();
        return slotNr === null ? !map : map?.bank.slotNr === slotNr && map.state === "ACTIVE";
      }),
  };
  await site.startServer();
  const flags = ["-n2", "-P", port, "--advertise", `127.0.0.1:${port}`];
  site.bankd = stack.use(await startBankd(site.server, flags, { cwd: path, env: pcscd.env }));
  await site.expectIccids(0, 1);
  const map = { iccid: iccidOf(0), client: LEFT.client };
  assert.equal((await site.server.rest("POST", "/slotmaps", map)).status, 201);
  await site.expectMapAt(0);
  return site;
}

Deno.test("cards are listed, read once, powered down, and missed when pulled", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await start(stack);
  const { left, right } = site;
  await until("the power-down", () => left.log.at(-1) === "off" && right.log.at(-1) === "off");
  const client = await site.dial(LEFT);
  assert.equal(await client.exchange(READ_ICCID), fileOf(0));
  assert.partialDeepStrictEqual(
    await until(
      "the card to be in use",
      async () => (await site.cards()).find((card) => card.inUse),
    ),
    {
      bank: LEFT.bank,
      reader: "Left 00 00",
      present: true,
      atr: left.card.atr.toHex(),
      iccid: iccidOf(0),
      client: LEFT.client,
      inUse: true,
    },
  );

  // Neither a neighbour that changes nor a server that restarts touches the card in use.
  const before = [...left.log];
  right.pull();
  await site.expectIccids(0, null);
  await right.insert(new SoftCard(2));
  await site.server[Symbol.asyncDispose]();
  await site.startServer();
  await site.expectIccids(0, 2);
  await site.expectMapAt(0);
  await client.settle();
  assert.deepEqual([left.log, left.commands], [before, [...FULL_READ, ...ICCID_READ, READ_ICCID]]);

  client.lines(false, false);
  assert.equal(await client.exchange(READ_ICCID), fileOf(0));
  assert.deepEqual(left.log.slice(before.length), [
    "off",
    "on",
    "reset",
    ...ICCID_READ,
    "reset",
    READ_ICCID,
  ]);

  left.pull();
  await client.expectClose();
  await site.expectIccids(null, 2);
  await site.expectMapAt(null);
});

Deno.test("a real client follows its card to another slot, past one that took its place", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await start(stack);
  const flags = ["-i", "127.0.0.1", "-p", site.server.port, "-c", 23];
  const read = async () => {
    const { stdout } = await run("osmo-remsim-client-shell", flags, { input: `${READ_ICCID}\n` });
    assert.ok(stdout.replaceAll(" ", "").toLowerCase().includes(fileOf(0)), stdout);
  };
  await read();
  site.left.pull();
  site.right.pull();
  await site.expectIccids(null, null);
  await site.left.insert(new SoftCard(1));
  await site.expectIccids(1, null);
  const waiting = stack.use(new Program("osmo-remsim-client-shell", flags));
  await waiting.waitFor(/Connected to the server/);
  await site.right.insert(new SoftCard(0));
  await waiting.waitFor(/Connected to the bankd/);
  await waiting[Symbol.asyncDispose]();
  await read();
  assert.equal(site.left.commands.filter((command) => command === READ_ICCID).length, 1);
  assert.equal(site.right.commands.at(-1), READ_ICCID);
});

Deno.test("a card swapped in mid-command gets neither that command nor the client", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await start(stack);
  const { left } = site;
  // Without the server, only the bankd stands between the client and the wrong card.
  await site.server[Symbol.asyncDispose]();
  const client = await site.dial(LEFT);
  const swapped = Promise.withResolvers();
  left.beforeCommand = (command) => {
    if (command === READ_ICCID) swapped.resolve(left.insert(new SoftCard(2), { wait: false }));
  };
  client.command(READ_ICCID);
  client.command(READ_ICCID);
  await Promise.all([client.expectClose(), swapped.promise]);
  const again = await site.dial(LEFT);
  await site.bankd.waitFor(new RegExp(`The card has ICCID ${iccidOf(2)}`));
  await again.settle();
  assert.deepEqual([client.answers(), again.result, again.pdus.length], [[], "cardNotPresent", 1]);
  assert.deepEqual(left.commands.filter((command) => !FULL_READ.includes(command)), [READ_ICCID]);
});

for (
  const [name, act] of Object.entries({
    "a cold reset": (client) => client.lines(false, false),
    "a warm reset": (client) => client.lines(true, true),
    "the power-down": (client) => client.close(),
  })
) {
  Deno.test(`a swap that only ${name} comes across is noticed, though pcscd misses it`, async () => {
    await using stack = new AsyncDisposableStack();
    const site = await start(stack);
    const { left } = site;
    const client = await site.dial(LEFT);
    await left.afterPoll();
    await left.insert(new SoftCard(2), { wait: false });
    act(client);
    client.command(READ_ICCID);
    await client.expectClose();
    await site.expectIccids(2, 1);
    assert.deepEqual([client.answers(), left.commands.includes(READ_ICCID)], [[], false]);
  });
}

Deno.test("cards that change places while the server is down keep their clients", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await start(stack);
  await site.server[Symbol.asyncDispose]();
  // Stopped, the bankd never sees the readers empty; both cards have the same ATR.
  site.bankd.kill("SIGSTOP");
  site.left.pull();
  site.right.pull();
  await site.pcscd.program.waitFor(/Card Removed From/, "stdout", 2);
  await Promise.all([site.left.insert(new SoftCard(1)), site.right.insert(new SoftCard(0))]);
  const dialling = site.dial(LEFT);
  site.bankd.kill("SIGCONT");
  assert.equal((await dialling).result, "cardNotPresent");
  await site.startServer();
  await site.expectMapAt(1);
  assert.equal(await (await site.dial(RIGHT)).exchange(READ_ICCID), fileOf(0));
});

Deno.test("a card swapped while pcscd is down is not taken for the old one", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await start(stack);
  await site.server[Symbol.asyncDispose]();
  site.bankd.kill("SIGSTOP");
  await site.pcscd.stop();
  await site.pcscd.start();
  await site.left.insert(new SoftCard(2));
  const dialling = site.dial(LEFT);
  site.bankd.kill("SIGCONT");
  assert.equal((await dialling).result, "cardNotPresent");
  await site.startServer();
  await site.expectIccids(2, null);
});

Deno.test("a map struck from the state file puts its card out of reach", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await start(stack);
  const client = await site.dial(LEFT);
  assert.equal(await client.exchange(READ_ICCID), fileOf(0));
  site.server.kill();
  await site.server.exit();
  const lines = Deno.readTextFileSync(site.statePath).split("\n");
  Deno.writeTextFileSync(
    site.statePath,
    lines.filter((line) => !line.includes("client")).join("\n"),
  );
  await site.startServer();
  await client.expectClose();
  await until("the power-down", () => site.left.log.at(-1) === "off");
  assert.equal((await site.dial(LEFT)).result, "cardNotPresent");
});
