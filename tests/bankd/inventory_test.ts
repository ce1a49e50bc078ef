import assert from "node:assert/strict";
import { iccidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { until } from "../support/wait.ts";
import { BankServer, slotMap } from "../support/harness.ts";
import { FULL_READ, ICCID_READ } from "./commands.ts";
import { start } from "./fake_bank.ts";
import { ReportingServer } from "./reporting_server.ts";

const A = slotMap(1, 0, 23), B = slotMap(1, 1, 24);
const SELECT_MF = "00a4000c023f00";
const READING = ["open alone", "reset", ...FULL_READ, "off"];
const OPENING = ["open", "reset", ...ICCID_READ, "reset"];

Deno.test("every slot is reported, and the reports are complete once all are read", async () => {
  await using bank = start([0, null, 2]);
  const { server, readers } = bank;
  const release = readers[2].holdAt("00b000000a");
  const atr = new SoftCard().atr.toHex();
  await server.expectCard(0, { reader: "R0", present: true, atr, iccid: iccidOf(0), inUse: false });
  await server.expectCard(1, { reader: "R1", present: false, atr: undefined, iccid: undefined });
  await server.expectCard(2, { present: undefined });
  assert.deepEqual(server.connections[0].received("cardsCompleteInd"), []);
  release();
  await server.connections[0].expect("cardsCompleteInd");
  assert.equal(server.reports(2).at(-1).iccid, iccidOf(2));
  assert.deepEqual(readers.map(({ events }) => events), [READING, [], READING]);
});

Deno.test("a server without our additions gets no report, and no card is read for it", async () => {
  await using bank = start([0], new BankServer());
  await bank.map(A);
  using client = await bank.dial(A);
  assert.equal(await client.exchange(SELECT_MF), "9000");
  assert.deepEqual(bank.readers[0].events, ["open", SELECT_MF]);
  const kinds = bank.server.connections[0].pdus.map(({ msg }) => msg.kind);
  assert.deepEqual(kinds, ["connectBankReq", "createMappingRes"]);
});

Deno.test("a card in use is not read for a new server until its client has left", async () => {
  const server = new ReportingServer();
  server.additions = undefined;
  await using bank = start([0], server);
  await bank.map(A);
  using client = await bank.dial(A);
  server.additions = {};
  server.connections[0].close();
  await server.expectCard(0, { present: true, iccid: undefined, inUse: true });
  assert.equal(await client.exchange(SELECT_MF), "9000");
  client.close();
  await server.expectCard(0, { iccid: iccidOf(0), inUse: false });
  assert.deepEqual(bank.readers[0].events, ["open", SELECT_MF, "off", ...READING]);
});

Deno.test("a client waits for the reading, and only the ICCID is checked before each session", async () => {
  await using bank = start([0]);
  const [reader] = bank.readers;
  const release = reader.holdAt("00b000000a");
  await bank.map(A, iccidOf(0));
  using client = await bank.dial(A, { wait: false });
  client.command(SELECT_MF);
  await client.settle();
  release();
  await client.expect("tpduCardToModem");
  assert.equal((await client.body("connectClientRes")).result, "ok");
  client.close();
  await until("the power-down", () => reader.events.length === READING.length + OPENING.length + 2);
  using again = await bank.dial(A);
  assert.equal(again.result, "ok");
  assert.deepEqual(reader.events, [...READING, ...OPENING, SELECT_MF, "off", ...OPENING]);
});

Deno.test("the next client gets the card only when its power-down has finished", async () => {
  await using bank = start([0], new BankServer());
  const [reader] = bank.readers;
  await bank.map(A);
  using _first = await bank.dial(A);
  const release = reader.holdAt("off");
  const next = slotMap(1, 0, 99);
  await bank.map(next);
  using second = await bank.dial(next, { wait: false });
  await second.settle();
  await second.settle();
  assert.deepEqual([reader.events, second.pdus], [["open", "off"], []]);
  release();
  await second.expect("setAtrReq");
  assert.deepEqual(reader.events, ["open", "off", "open"]);
});

Deno.test("the bankd stops only when its cards' power-down has finished", async () => {
  await using bank = start([0], new BankServer());
  await bank.map(A);
  using client = await bank.dial(A);
  let isDown = false;
  bank.readers[0].gate = () => client.expectClose().then(() => isDown = true);
  await bank.bankd.close();
  assert.ok(isDown);
});

Deno.test("with an empty reader the link stays, and a card that is put in reaches it", async () => {
  await using bank = start([null]);
  await bank.map(A);
  using client = await bank.dial(A);
  assert.equal(client.result, "cardNotPresent");
  await bank.map(A);
  await client.settle();
  bank.readers[0].put(3);
  await client.expect("setAtrReq");
  assert.equal(await client.exchange(SELECT_MF), "9000");
  assert.equal(client.received("connectClientRes").length, 1);
  assert.deepEqual(bank.readers[0].events, [...READING, ...OPENING, SELECT_MF]);
  bank.readers[0].put(null);
  await client.expectClose();
  await bank.server.expectCard(0, { present: false, iccid: undefined, inUse: false });
});

Deno.test("a waiting link ends on a command, on a new map, or for a newer link", async () => {
  await using bank = start([null]);
  await bank.map(A);
  using early = await bank.dial(A, { wait: false });
  early.command(SELECT_MF);
  await early.expectClose();
  using talker = await bank.dial(A);
  talker.command(SELECT_MF);
  await talker.expectClose();
  using older = await bank.dial(A), newer = await bank.dial(A);
  await older.expectClose();
  assert.equal(newer.result, "cardNotPresent");
  await newer.settle();
  await bank.map(slotMap(1, 0, 99));
  await newer.expectClose();
});

Deno.test("a map with an ICCID gives that card and no other", async () => {
  await using bank = start([1]);
  const [reader] = bank.readers;
  await bank.map(A, iccidOf(0));
  using client = await bank.dial(A);
  assert.equal(client.result, "cardNotPresent");
  reader.put(2);
  await bank.server.expectCard(0, { iccid: iccidOf(2) });
  assert.equal(client.received("setAtrReq").length, 0);
  reader.put(0);
  await client.expect("setAtrReq");

  for (const iccid of [undefined, iccidOf(0)]) {
    await bank.map(A, iccid);
    assert.equal(await client.exchange(SELECT_MF), "9000");
  }
  await bank.map(A, iccidOf(1));
  await client.expectClose();
});

Deno.test("after a failure the card is read again, as it may have been swapped unseen", async () => {
  await using bank = start([0]);
  const [reader] = bank.readers;
  await bank.map(A, iccidOf(0));
  using client = await bank.dial(A);
  reader.gate = (event) => {
    if (event !== SELECT_MF) return;
    reader.card = new SoftCard(1);
    throw new Error("The card is silent");
  };
  client.command(SELECT_MF);
  await client.expectClose();
  using again = await bank.dial(A);
  assert.equal(again.result, "cardNotPresent");
  await bank.server.expectCard(0, { iccid: iccidOf(1) });
});

Deno.test("a card that cannot be read is still served by slot, and is read later", async () => {
  await using bank = start([0]);
  const [reader] = bank.readers;
  reader.gate = (event) => assert.notEqual(event, "open alone");
  await bank.server.expectCard(0, { present: true, iccid: undefined });
  await bank.map(A);
  using client = await bank.dial(A);
  assert.equal(await client.exchange(SELECT_MF), "9000");
  reader.gate = () => {};
  client.close();
  await bank.server.expectCard(0, { present: true, iccid: iccidOf(0) });
});

Deno.test("maps that the server no longer has are dropped, and the rest run on", async () => {
  await using bank = start([0, 1, 2, 3]);
  const maps = [A, B, slotMap(1, 2, 25), slotMap(1, 3, 26)];
  for (const map of maps) await bank.map(map);
  using stack = new DisposableStack();
  const [kept, ...dropped] = await Promise.all(
    maps.map(async (map) => stack.use(await bank.dial(map))),
  );
  const mappings = [A, slotMap(2, 1, 24), slotMap(1, 2, 77), { ...maps[3], iccid: iccidOf(9) }];
  bank.server.connections[0].send("keepMappingsInd", { mappings });
  await Promise.all(dropped.map((client) => client.expectClose()));
  for (const map of [...maps.slice(1), mappings[2]]) {
    assert.equal(stack.use(await bank.dial(map)).result, "cardNotPresent");
  }
  assert.equal(await kept.exchange(SELECT_MF), "9000");
  assert.deepEqual(bank.readers[0].events, [...READING, ...OPENING, SELECT_MF]);
});

Deno.test("the largest bank reports all its cards over a link that holds", async () => {
  await using bank = start(Array.from({ length: 1023 }, (_, index) => index));
  const link = await until("the bankd", () => bank.server.connections[0]);
  await bank.server.expectCard(1022, { iccid: iccidOf(1022) });
  await link.expect("cardsCompleteInd");
  const iccids = new Set(link.received("cardInd").flatMap(({ msg }) => msg.body.iccid ?? []));
  assert.deepEqual([iccids.size, bank.server.connections.length], [1023, 1]);
});
