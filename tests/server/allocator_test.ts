import assert from "node:assert/strict";
import { parseIp } from "../../src/rspro/ip.ts";
import { StateFile } from "../../src/server/state/state_file.ts";
import { World } from "../simulation/world.ts";
import { tempDir } from "../support/program.ts";
import { slotMap } from "../support/harness.ts";
import { asked, MAP, start, told } from "./rig.ts";

const [A, B] = ["8949020000000000001", "8949020000000000002"];
const BY_ICCID = { iccid: A, client: MAP.client };
const at = (slot) => `${slot} 127.0.0.1 9999`;
const gone = (slot) => `${slot} 0.0.0.0 0`;

/** Each map's slot, or why it waits. */
const places = (server) =>
  server.maps.map(({ bank, reason }) => bank ? `${bank.bankId}:${bank.slotNr}` : reason).join();

Deno.test("a map by ICCID waits for its card, and follows it to another slot and bank", async () => {
  using server = start();
  using client = await server.client();
  server.addMap(BY_ICCID);
  using one = await server.ourBank(1, [B, null]), two = await server.ourBank(2, [null]);
  assert.deepEqual([server.states(), places(server), await asked(one)], ["WAITING", "absent", []]);

  await one.report(1, A);
  assert.deepEqual(await one.body("createMappingReq"), { ...slotMap(1, 1, 23), iccid: A });
  await one.report(1, B);
  assert.equal(places(server), "absent");
  await one.report(0, A);
  await one.report(0, null);
  await two.report(0, A);
  assert.deepEqual(await told(client), [at("1:1"), gone("1:1"), at("1:0"), gone("1:0"), at("2:0")]);
  assert.equal(server.states(), "ACTIVE");
});

Deno.test("of two cards with one ICCID neither is given out, until one is gone", async () => {
  using server = start();
  using client = await server.client();
  server.addMap(BY_ICCID);
  using one = await server.ourBank(1, [A, A]);
  assert.deepEqual([places(server), await asked(one)], ["duplicate", []]);
  await one.report(0, null);
  using two = await server.ourBank(2, [A]);
  await asked(one);
  assert.deepEqual([places(server), await asked(two)], ["duplicate", []]);
  await server.lose(two);
  await asked(one);
  assert.deepEqual(await told(client), [at("1:1"), gone("1:1"), at("1:1")]);
});

Deno.test("a card cannot be had twice, by its slot and by its ICCID", async () => {
  using server = start();
  using bank = await server.ourBank(1, [A, B, null]);
  const holder = server.addMap(slotMap(1, 2, 24));
  server.addMap(BY_ICCID);
  server.addMap(slotMap(1, 1, 25));
  const other = { clientId: 26, slotNr: 0 };
  assert.throws(() => server.addMap(slotMap(1, 0, 26)), /B1:0 is taken by the map 8949/);
  assert.throws(() => server.addMap({ iccid: A, client: other }), /taken by the map 8949/);
  assert.throws(() => server.addMap({ iccid: B, client: other }), /taken by the map B1:1/);

  await bank.report(0, null);
  await bank.report(2, A);
  assert.equal(places(server), "1:2,slotTaken,1:1");
  server.removeMap(holder);
  assert.equal(places(server), "1:2,1:1");
});

Deno.test("a map by slot becomes one by ICCID without the client noticing", async () => {
  using server = start();
  using client = await server.client(), bank = await server.ourBank(1, [A]);
  server.addMap(slotMap(1, 0, 23));
  await asked(bank);
  server.addMap(BY_ICCID, { replace: true });
  assert.deepEqual(await asked(bank), ["createMappingReq", "createMappingReq"]);
  assert.deepEqual([server.maps[0].iccid, await told(client)], [A, [at("1:0")]]);
});

Deno.test("a bank that is away keeps its clients, and cards swapped meanwhile are followed", async () => {
  using server = start();
  using client = await server.client(), bank = await server.ourBank(1, [A, B]);
  server.addMap(BY_ICCID);
  server.addMap({ iccid: B, client: { clientId: 24, slotNr: 0 } });
  await asked(bank);
  await server.lose(bank);
  assert.equal(places(server), "bankAway,bankAway");
  using same = await server.ourBank(1, [A, B]);
  assert.deepEqual(await told(client), [at("1:0")]);

  await server.lose(same);
  using swapped = await server.ourBank(1, [B, A], { silent: true });
  assert.deepEqual(await asked(swapped), []);
  await swapped.reportAll();
  assert.deepEqual([places(server), server.states()], ["1:1,1:0", "ACTIVE,ACTIVE"]);
  assert.equal((await told(client)).at(-1), at("1:1"));
  for (const slotNr of [0, 1]) assert.throws(() => server.addMap(slotMap(1, slotNr, 9)), /taken/);
});

Deno.test("a bankd that cannot check an ICCID is never given a map by ICCID", async () => {
  using server = start();
  using ours = await server.ourBank(1, [A]);
  server.addMap(BY_ICCID);
  await server.lose(ours);
  using foreign = await server.bank(1);
  foreign.send("cardInd", { slotNr: 0, inUse: false, present: true, iccid: A });
  foreign.send("cardsCompleteInd", {});
  assert.deepEqual([await asked(foreign), places(server)], [["removeMappingReq"], "absent"]);
});

Deno.test("a report of a slot that the bank does not have is ignored", async () => {
  using server = start();
  using bank = await server.ourBank(1, [null]);
  server.addMap(BY_ICCID);
  await bank.report(1, A);
  assert.equal(places(server), "absent");
});

Deno.test("clients are sent where the bank advertises", async () => {
  for (const [host, sentTo] of [["127.0.0.7", "127.0.0.7"], ["0.0.0.0", "127.0.0.1"]]) {
    using server = start();
    const advertise = { ip: parseIp(host), port: 1234 };
    using client = await server.client(), bank = await server.ourBank(1, [A], { advertise });
    server.addMap(BY_ICCID);
    await asked(bank);
    assert.deepEqual(await told(client), [`1:0 ${sentTo} 1234`]);
  }
});

const SERVED = { inUse: true, user: MAP.client, servedAs: A };
const OTHER = { clientId: 24, slotNr: 0 };

for (const [level, fields] of [[1, { inUse: true }], [2, SERVED]]) {
  Deno.test(`a twin cuts off no modem that has its card, with a bankd of level ${level}`, async () => {
    using server = start();
    using client = await server.client(), one = await server.ourBank(1, [A], { level });
    server.addMap(BY_ICCID);
    await one.report(0, A, fields);
    using _two = await server.ourBank(2, [A], { level });
    assert.deepEqual([places(server), await told(client)], ["1:0", [at("1:0")]]);
    await one.report(0, A);
    assert.equal(places(server), "duplicate");
  });
}

Deno.test("a twin does not take the place of a card whose bank is reconnecting", async () => {
  using directory = tempDir();
  const open = () =>
    start({ stateFile: new StateFile(`${directory.path}/maps`), clock: new World(0).clock });
  {
    using server = open(), one = await server.ourBank(1, [A], { level: 2 });
    server.addMap(BY_ICCID);
    await one.report(0, A, SERVED);
    using _two = await server.ourBank(2, [A]);
    await server.lose(one);
    assert.equal(places(server), "bankAway");
  }
  using server = open(), client = await server.client(), _two = await server.ourBank(2, [A]);
  using one = await server.ourBank(1, [A], { level: 2, silent: true });
  one.sendReport(0, A, SERVED);
  one.send("cardsCompleteInd", {});
  await asked(one);
  assert.deepEqual([places(server), await told(client)], ["1:0", [at("1:0")]]);
});

Deno.test("a modem that switches the profile keeps its card, and the new ICCID's map waits", async () => {
  using server = start();
  using client = await server.client(), bank = await server.ourBank(1, [A], { level: 2 });
  server.addMap(BY_ICCID);
  await bank.report(0, A, SERVED);
  await bank.report(0, undefined, SERVED);
  await bank.report(0, B, SERVED);
  server.addMap({ iccid: B, client: OTHER });
  assert.deepEqual([places(server), await told(client)], ["1:0,slotTaken", [at("1:0")]]);
  await bank.report(0, B);
  assert.equal(places(server), "absent,1:0");
});

Deno.test("a bankd is told of each reason to read idle cards again, and when there is none", async () => {
  using server = start();
  using old = await server.ourBank(1, [null]),
    bank = await server.ourBank(2, [null, null], { level: 2 });
  const wanted =
    async () => (await asked(bank),
      bank.received("cardWantedInd").map(({ msg }) => msg.body.wanted));
  server.addMap(BY_ICCID);
  const second = server.addMap({ iccid: B, client: OTHER });
  await bank.report(0, A);
  assert.deepEqual(await wanted(), [true, true]);
  server.removeMap(second);
  await bank.report(1, A);
  await bank.report(1, B);
  assert.deepEqual(await wanted(), [true, true, false, true, false]);
  assert.deepEqual(await asked(old), []);
});
