import assert from "node:assert/strict";
import { identity } from "../support/peers.ts";
import { until } from "../support/wait.ts";
import { Caller, dialAsBank, dialAsClient, slotMap } from "../support/harness.ts";
import { answer, asked, MAP, OK, start, told } from "./rig.ts";

Deno.test("a map and its removal reach the client only once the bankd has acknowledged", async () => {
  using server = start();
  using bank = await server.bank(), client = await server.client();
  const entry = server.addMap(MAP);
  assert.deepEqual(await bank.body("createMappingReq"), MAP);
  assert.deepEqual([server.states(), await told(client)], ["UNACKNOWLEDGED", []]);
  await answer(bank, "createMappingRes");
  assert.deepEqual([server.states(), await told(client)], ["ACTIVE", ["1:2 127.0.0.1 9999"]]);

  server.removeMap(entry);
  assert.deepEqual(await bank.body("removeMappingReq"), MAP);
  assert.deepEqual([server.states(), (await told(client)).length], ["", 1]);
  await answer(bank, "removeMappingRes");
  assert.deepEqual([server.states(), (await told(client))[1]], ["", "1:2 0.0.0.0 0"]);
});

Deno.test("peers that come later get their maps, matched to answers by order", async () => {
  using server = start({ bankdPort: 1234 });
  for (const map of [slotMap(1, 9, 5), MAP, slotMap(2, 0, 6)]) server.addMap(map);
  using bank = await server.bank();
  await answer(bank, "createMappingRes", { result: "illegalSlotId" });
  await answer(bank, "createMappingRes");
  await answer(bank, "createMappingRes");
  assert.equal(bank.received("createMappingReq").length, 2);
  assert.equal(server.states(), "UNACKNOWLEDGED,ACTIVE,NEW");
  using client = await server.client(), refused = await server.client({ clientId: 5, slotNr: 0 });
  assert.deepEqual([await told(client), await told(refused)], [["1:2 127.0.0.1 1234"], []]);
});

Deno.test("a bankd that leaves and returns gets its maps again, and clients are left alone", async () => {
  using server = start();
  using client = await server.client();
  server.addMap(MAP);
  for (let round = 0; round < 2; round++) {
    using bank = await server.bank();
    await answer(bank, "createMappingRes");
    assert.equal(server.states(), "ACTIVE");
    bank.close();
    assert.ok(await server.until(() => server.states() === "NEW", 30_000));
  }
  assert.deepEqual(await told(client), ["1:2 127.0.0.1 9999"]);
});

Deno.test("a removal that the bankd missed reaches the client at once, and the bankd later", async () => {
  using server = start();
  using client = await server.client(), bank = await server.bank();
  const entry = server.addMap(MAP);
  await answer(bank, "createMappingRes");
  bank.close();
  await until("the bankd to leave", () => server.banks.size === 0);
  server.removeMap(entry);
  assert.deepEqual([server.states(), (await told(client))[1]], ["", "1:2 0.0.0.0 0"]);
  using back = await server.bank();
  assert.deepEqual(await back.body("removeMappingReq"), MAP);
  await answer(back, "removeMappingRes");
  assert.deepEqual([server.states(), (await told(client)).length], ["", 2]);
});

Deno.test("a late acknowledgement neither revives a removed map nor undoes a newer one", async () => {
  using server = start();
  using client = await server.client(), slow = await server.bank(1), quick = await server.bank(2);
  server.removeMap(server.addMap(MAP));
  server.addMap(slotMap(2, 0, 23));
  await answer(quick, "createMappingRes");
  await answer(slow, "createMappingRes");
  await answer(slow, "removeMappingRes");
  assert.deepEqual([server.states(), await told(client)], ["ACTIVE", ["2:0 127.0.0.1 9999"]]);
});

Deno.test("a second peer with the same identity is refused and closed, and the first stays", async () => {
  using server = start();
  using bank = await server.bank(), client = await server.client();
  using bank2 = await dialAsBank(server.port, 1);
  using client2 = await dialAsClient(server.port, MAP.client);
  assert.equal((await bank2.body("connectBankRes")).result, "identityInUse");
  assert.equal((await client2.body("connectClientRes")).result, "identityInUse");
  await Promise.all([bank2.expectClose(), client2.expectClose()]);
  server.addMap(MAP);
  await answer(bank, "createMappingRes");
  assert.equal((await told(client)).length, 1);
});

Deno.test("a silent peer is closed when its time is up, and one that has identified stays", async () => {
  using server = start({ identifyTimeoutMs: 1000 });
  using client = await server.client(), silent = await Caller.dial(server.port);
  await silent.expectClose();
  await client.settle();
});

Deno.test("a peer that opens with anything but a proper greeting is closed", async () => {
  using server = start();
  const openings = [
    (caller) => caller.write(Uint8Array.of(0, 3, 0xee, 7, 0x30, 0x55)),
    (caller) => caller.send("createMappingRes", OK),
    (caller) => caller.send("connectClientReq", { identity: identity("remsimClient") }),
    (caller) =>
      caller.send("connectClientReq", {
        identity: identity("remsimBankd"),
        clientSlot: MAP.client,
      }),
  ];
  await Promise.all(openings.map(async (open) => {
    using caller = await Caller.dial(server.port);
    open(caller);
    await caller.expectClose();
  }));
  assert.equal(server.clients.size, 0);
});

Deno.test("a client cannot acknowledge for a bankd, and ID_ACK and tags are echoed", async () => {
  using server = start();
  using _bank = await server.bank(), client = await Caller.dial(server.port);
  server.addMap(MAP);
  client.write(Uint8Array.of(0, 1, 0xfe, 6));
  client.send(
    "connectClientReq",
    { identity: identity("remsimClient"), clientSlot: MAP.client },
    77,
  );
  await answer(client, "createMappingRes");
  assert.equal(server.states(), "UNACKNOWLEDGED");
  assert.deepEqual([client.controls[0], client.pdus[0].tag], [6, 77]);
});

Deno.test("a bankd that never answers is dropped before its requests pile up", async () => {
  using server = start();
  using bank = await server.bank();
  for (let round = 0; round < 2100; round++) server.removeMap(server.addMap(MAP));
  await bank.expectClose();
  assert.deepEqual([server.banks.size, server.states()], [0, ""]);
});

Deno.test("a bankd that connects over IPv6 is announced by that address", async () => {
  using server = start({ address: { host: "::1", port: 0 } });
  using bank = await server.bank(1, "::1"), client = await Caller.dial(server.port, "::1");
  client.send("connectClientReq", { identity: identity("remsimClient"), clientSlot: MAP.client });
  await client.expect("connectClientRes");
  server.addMap(MAP);
  await answer(bank, "createMappingRes");
  assert.deepEqual(await told(client), ["1:2 ::1 9999"]);
});

Deno.test("a missed removal is still made up for after the slot was mapped and freed again", async () => {
  using server = start();
  using bank = await server.bank();
  const entry = server.addMap(MAP);
  await answer(bank, "createMappingRes");
  bank.close();
  await until("the bankd to leave", () => server.banks.size === 0);
  server.removeMap(entry);
  server.removeMap(server.addMap(slotMap(1, 2, 24)));
  using back = await server.bank();
  assert.deepEqual(await back.body("removeMappingReq"), MAP);
});

for (const removal of ["removeMap", "removeAllMaps"]) {
  Deno.test(`after ${removal} and the same map again, a returning bank gets only the creation`, async () => {
    using server = start();
    using bank = await server.bank();
    const entry = server.addMap(MAP);
    await answer(bank, "createMappingRes");
    await server.lose(bank);
    server[removal](entry);
    const again = server.addMap(MAP);
    using back = await server.bank(), client = await server.client();
    assert.deepEqual(await asked(back), ["createMappingReq"]);
    await answer(back, "createMappingRes");
    assert.deepEqual(await told(client), ["1:2 127.0.0.1 9999"]);

    // The bank still holds the first map if the second goes before it has seen that.
    await server.lose(back);
    server.removeMap(again);
    server.removeMap(server.addMap(MAP));
    using last = await server.bank();
    assert.deepEqual(await asked(last), ["removeMappingReq"]);
  });
}

Deno.test("a swap tells the client only of its new slot, once that is acknowledged", async () => {
  using server = start();
  using client = await server.client(), first = await server.bank(1), second = await server.bank(2);
  server.addMap(MAP);
  await answer(first, "createMappingRes");
  assert.throws(() => server.addMap(slotMap(2, 0, 23)), /C23:0 is taken/);
  server.addMap(slotMap(2, 1, 24));
  assert.throws(() => server.addMap(slotMap(2, 1, 23), { replace: true }), /B2:1 is taken/);
  server.addMap(MAP, { replace: true });
  assert.deepEqual(await asked(first), ["createMappingReq"]);

  server.addMap(slotMap(2, 0, 23), { replace: true });
  assert.deepEqual(await first.body("removeMappingReq"), MAP);
  await answer(first, "removeMappingRes");
  await answer(second, "createMappingRes");
  await answer(second, "createMappingRes");
  assert.deepEqual(await told(client), ["1:2 127.0.0.1 9999", "2:0 127.0.0.1 9999"]);
});

Deno.test("a swap that comes to nothing still takes the old slot from the client", async () => {
  for (const ending of ["refused", "removed", "no bank"]) {
    using server = start();
    using client = await server.client(), bank = await server.bank();
    server.addMap(MAP);
    await answer(bank, "createMappingRes");
    const entry = server.addMap(slotMap(ending === "no bank" ? 2 : 1, 9, 23), { replace: true });
    await answer(bank, "removeMappingRes");
    if (ending === "refused") await answer(bank, "createMappingRes", { result: "illegalSlotId" });
    if (ending === "removed") {
      server.removeMap(entry);
      await answer(bank, "removeMappingRes");
    }
    assert.match((await told(client)).slice(1).join(), /^1:\d 0.0.0.0 0$/, ending);
  }
});
