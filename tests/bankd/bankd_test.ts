import assert from "node:assert/strict";
import { Bankd } from "../../src/bankd/bankd.ts";
import { makeChallenge } from "../../src/soft_card/soft_card.ts";
import { until } from "../support/wait.ts";
import { BankServer, dialCard, LOOPBACK, slotMap, startBankd } from "../support/harness.ts";

const A = slotMap(1, 0, 23), B = slotMap(1, 1, 24);
const READ = "00b0000001", SLOW = "00ee000000", BROKEN = "00ef000000";

/** A bankd in this process, whose cards record what they get and echo P2. */
async function start(...maps) {
  const server = new BankServer();
  const events = [[], []];
  const slow = Promise.withResolvers();
  const openCard = (slotNr) => {
    const note = (event) => Promise.resolve(void events[slotNr].push(event));
    note("open");
    return Promise.resolve({
      atr: Uint8Array.of(0x3b, slotNr),
      async transmit(command) {
        note(command.toHex());
        if (command.toHex() === BROKEN) throw new Error("The reader failed");
        if (command.toHex() === SLOW) await slow.promise;
        return Uint8Array.of(command[3], 0x90, 0x00);
      },
      reset: (cold) => note(cold ? "cold" : "warm"),
      close: () => note("close"),
    });
  };
  const address = { host: server.host, port: server.port };
  const bankd = new Bankd({
    address: LOOPBACK,
    server: address,
    bankId: 1,
    slotCount: 2,
    openCard,
  });
  for (const map of maps) assert.equal(await server.ask("createMapping", map), "ok");
  return {
    server,
    events,
    finishSlow: slow.resolve,
    dial: (map, options?) => dialCard(bankd.address.port, map, options),
    async [Symbol.asyncDispose]() {
      slow.resolve();
      await bankd.close();
      server.close();
    },
  };
}

Deno.test("maps are refused, repeated, replaced and removed with the right results", async () => {
  await using bank = await start(A, B);
  const { server } = bank;
  assert.equal(await server.ask("createMapping", slotMap(2, 0, 5)), "illegalBankId");
  assert.equal(await server.ask("createMapping", slotMap(1, 2, 5)), "illegalSlotId");
  assert.equal(await server.ask("removeMapping", slotMap(1, 0, 24)), "unknownSlotmap");
  using a = await bank.dial(A), b = await bank.dial(B);
  assert.equal(await server.ask("createMapping", A), "ok");
  assert.equal(await a.exchange(READ), "009000");

  const crossed = slotMap(1, 1, 23);
  assert.equal(await server.ask("createMapping", crossed), "ok");
  await Promise.all([a.expectClose(), b.expectClose()]);
  using stale = await bank.dial(B), moved = await bank.dial(crossed);
  assert.equal(stale.result, "cardNotPresent");
  assert.deepEqual(await moved.body("setAtrReq"), { slot: A.client, atr: Uint8Array.of(0x3b, 1) });
  assert.equal(await server.ask("removeMapping", crossed), "ok");
  await moved.expectClose();
  assert.deepEqual(bank.events, [["open", READ, "close"], ["open", "close", "open", "close"]]);
});

Deno.test("losing the server leaves clients working, and resetStateReq closes them", async () => {
  await using bank = await start(A);
  using client = await bank.dial(A);
  bank.server.connections[0].close();
  assert.equal(await client.exchange(READ), "009000");
  await until("the bankd to return", () => bank.server.connections[1]);
  assert.equal(await bank.server.ask("resetState", {}), "ok");
  await client.expectClose();
});

Deno.test("commands sent ahead run in order with resets, which act on edges", async () => {
  await using bank = await start(A);
  using client = await bank.dial(A, { wait: false });
  client.command(SLOW);
  for (const [reset, power] of [[1, 1], [1, 1], [0, 1], [1], [1, 0], [0, 0], [0, 1], [0, 0]]) {
    client.lines(!!reset, power === undefined ? undefined : !!power);
  }
  const numbers = Array.from({ length: 200 }, (_, n) => Uint8Array.of(n).toHex());
  for (const n of numbers) client.command(`00b000${n}01`);
  await client.settle();
  bank.finishSlow();
  await client.expect("tpduCardToModem", 201);
  assert.deepEqual(client.answers().slice(1), numbers.map((n) => `${n}9000`));
  assert.deepEqual(bank.events[0].slice(0, 7), [
    "open",
    SLOW,
    "warm",
    "warm",
    "cold",
    "cold",
    READ,
  ]);
  assert.equal(client.received("setAtrReq").length, 1);
});

Deno.test("a wrong slot, length or message closes the link before it reaches a card", async () => {
  await using bank = await start(A, B);
  for (
    const misstep of [
      (client) => client.command(READ, { toBankSlot: B.bank }),
      (client) => client.command(READ, { fromClientSlot: B.client }),
      (client) => client.command(READ, { fromClientSlot: B.client, toBankSlot: B.bank }),
      (client) => client.command("00b00000"),
      (client) => client.command("00".repeat(261)),
      (client) => client.send("createMappingReq", slotMap(1, 1, 23)),
      (client) => client.write(Uint8Array.of(0, 3, 0xee, 7, 0x30, 0x55)),
    ]
  ) {
    using client = await bank.dial(A);
    client.command(READ);
    misstep(client);
    client.command(READ);
    await client.expectClose();
    assert.deepEqual(client.answers(), ["009000"]);
    assert.deepEqual(bank.events.map((events) => events.splice(0)), [["open", READ, "close"], []]);
  }
});

Deno.test("after a card error nothing is repeated, and what waited is dropped", async () => {
  await using bank = await start(A);
  using client = await bank.dial(A);
  client.command(BROKEN);
  client.command(READ);
  await client.expectClose();
  using again = await bank.dial(A);
  assert.deepEqual([client.answers(), again.result], [[], "ok"]);
  assert.deepEqual(bank.events[0], ["open", BROKEN, "close", "open"]);
});

Deno.test("a second connection is refused while the first lives", async () => {
  await using bank = await start(A);
  using first = await bank.dial(A), second = await bank.dial(A);
  assert.equal(second.result, "identityInUse");
  second.command(SLOW);
  await second.expectClose();
  assert.equal(await first.exchange(READ), "009000");
  assert.deepEqual(bank.events[0], ["open", READ]);
});

Deno.test("the next client gets a busy card only after it is done and powered down", async () => {
  await using bank = await start(A);
  using first = await bank.dial(A);
  first.command(SLOW);
  first.command("00b0000101");
  await until("the slow command", () => bank.events[0].includes(SLOW));
  const next = slotMap(1, 0, 99);
  await bank.server.ask("createMapping", next);
  using second = await bank.dial(next, { wait: false });
  second.command("00b0000201");
  await second.settle();
  await second.settle();
  assert.deepEqual([second.pdus, bank.events[0]], [[], ["open", SLOW]]);
  bank.finishSlow();
  await second.expect("tpduCardToModem");
  assert.deepEqual([first.answers(), second.answers()], [[], ["029000"]]);
  assert.deepEqual(bank.events[0], ["open", SLOW, "close", "open", "00b0000201"]);
});

Deno.test("a client that floods a busy card is closed", async () => {
  await using bank = await start(A);
  using client = await bank.dial(A);
  client.command(SLOW);
  for (let n = 0; n < 4097; n++) client.command(READ);
  await client.expectClose();
  assert.deepEqual(bank.events[0], ["open", SLOW]);
});

Deno.test("the built bankd serves software cards, masks secrets and traces one slot", async () => {
  using server = new BankServer();
  const udp = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const flags = ["--soft-sim", "-n2", "-e1", "-LT", "-N", "rack", "-G1"];
  await using bankd = await startBankd(server, [...flags, "-g", `127.0.0.1:${udp.addr.port}`]);
  for (const map of [A, B]) await server.ask("createMapping", map);
  const { identity, bankId, numberOfSlots } = server.connections[0].pdus[0].msg.body;
  assert.deepEqual([identity.name, bankId, numberOfSlots], ["rack", 1, 2]);

  using a = await dialCard(bankd.port, A);
  const challenge = makeChallenge();
  assert.equal(await a.exchange("00a4040c07a0000000871002"), "9000");
  assert.equal(await a.exchange("002000010831323334ffffffff"), "9000");
  assert.equal(await a.exchange(challenge.command.toHex()), "6135");
  assert.ok((await a.exchange("00c0000035")).includes(challenge.res.toHex()));
  using b = await dialCard(bankd.port, B);
  const iccid = await b.exchange("00b082000a");
  assert.equal(iccid, "980001010000000020f79000");
  const payload = async () => (await udp.receive())[0].subarray(16).toHex();
  assert.equal(await payload(), (await b.body("setAtrReq")).atr.toHex());
  assert.equal(await payload(), `00b082000a${iccid}`);
  udp.close();

  bankd.kill();
  assert.equal(await bankd.exit(), 0);
  assert.match(bankd.stderr, /^20\S+ DBANKDW DEBUG .*VERIFY.*masked/m);
  assert.doesNotMatch(bankd.stderr, new RegExp(`31323334|${challenge.res.toHex()}`));
});
