import assert from "node:assert/strict";
import { serverMetrics } from "../../../src/server/metrics.ts";
import { RIVAL_PROBE_MS } from "../../../src/server/peers/greeter.ts";
import { AWAY_MS, CARD_GRACE_MS } from "../../../src/server/problems/derived_problems.ts";
import { MAX_PROBLEMS_PER_PLACE } from "../../../src/server/problems/reported_problems.ts";
import { dialAsClient, sendProblems, slotMap } from "../../support/harness.ts";
import { tempDir } from "../../support/program.ts";
import { until } from "../../support/wait.ts";
import { asked, ICCIDS, MAP, slotOf, startWithRest } from "../rig.ts";

const [A, B] = ICCIDS;

async function boardClient(server, slot, name) {
  const client = await server.client(slot);
  client.send("clientInfoInd", { hasBoard: true, name: new TextEncoder().encode(name) });
  await client.settle();
  return client;
}

Deno.test("a peer's report replaces its last, is bounded, stays text and is only of itself", async () => {
  await using server = startWithRest();
  using client = await server.client(), bank = await server.ourBank(1, [A, B], { level: 2 });
  sendProblems(client, [{ code: "noBoard", text: "No\x1b[31m\nboard", ageSeconds: 7 }], false);
  sendProblems(client, [{ code: "offline" }, { code: "noCard", slotNr: 0 }, { code: 'a"} 1' }]);
  await client.settle();
  await bank.reportProblems([{ code: "noPcscd" }, { code: "noCard", slotNr: 1 }, {
    code: "noCard",
    slotNr: 2,
  }]);
  assert.deepEqual(await server.codes(), ["B1 noPcscd", "B1:1 noCard", "C23:0 noBoard"]);
  assert.deepEqual((await server.get("problems"))[0], {
    where: "C23:0",
    code: "noBoard",
    text: "No[31mboard",
    since: new Date(-7000).toISOString(),
  });

  await bank.reportProblems(Array.from({ length: 32 }, (_, n) => ({ code: `new${n}` })));
  assert.equal((await server.codes("B1")).length, MAX_PROBLEMS_PER_PLACE);
  const metrics = serverMetrics(server).metrics();
  for (const [code, count] of [["noBoard", 1], ["noPcscd", 0], ["other", MAX_PROBLEMS_PER_PLACE]]) {
    assert.ok(metrics.includes(`remsim_server_problems{code="${code}"} ${count}\n`), code);
  }
  await server.lose(client);
  await server.lose(bank);
  await server.pass(AWAY_MS);
  assert.deepEqual(await server.codes(), ["B1 offline"]);
});

Deno.test("a client's problems include those of its card and its bank", async () => {
  await using server = startWithRest();
  using _client = await server.client(), bank = await server.ourBank(1, [A, B], { level: 2 });
  await bank.reportProblems([
    { code: "certExpiring" },
    ...[0, 1].map((slotNr) => ({ code: "wrongPin", slotNr })),
  ]);
  assert.deepEqual(await server.codes("C23:0"), []);
  const { json } = await server.rest("POST", "/changes", {
    add: [{ iccid: A, client: MAP.client }],
  });
  assert.match(
    json.warnings.join(),
    /B1:0 has the problem wrongPin.*B1 has the problem certExpiring/,
  );
  for (const where of ["C23:0", "c23", A, "B1:0"]) {
    assert.deepEqual(await server.codes(where), ["B1 certExpiring", "B1:0 wrongPin"]);
  }
  assert.equal((await server.codes("B1")).length, 3);
  for (const where of ["server", "C2", "B11"]) assert.deepEqual(await server.codes(where), []);
  assert.equal((await server.rest("GET", "/problems?where=1:0")).status, 400);
});

Deno.test("banks and slots with a board are remembered through a restart, until forgotten", async () => {
  using directory = tempDir();
  {
    await using server = startWithRest({ directory });
    using _probe = await boardClient(server, MAP.client, "roof"),
      _shell = await server.client(slotOf(24));
    using _bank = await server.bank(1);
    assert.equal((await server.rest("POST", "/forget", { where: "B1" })).status, 409);
    assert.deepEqual((await server.rest("GET", "/peers")).json.clients.map(({ name }) => name), [
      "roof",
      null,
    ]);
  }
  {
    await using server = startWithRest({ directory });
    const { absent } = (await server.rest("GET", "/peers")).json;
    assert.deepEqual(absent.map(({ peer, name, numberOfSlots }) => [peer, name ?? numberOfSlots]), [
      ["B1", 8],
      ["C23:0", "roof"],
    ]);
    await server.pass(AWAY_MS - 1);
    assert.deepEqual(await server.codes(), []);
    await server.pass(1);
    assert.deepEqual(await server.codes(), ["B1 offline", "C23:0 offline"]);
    const forget = async (where) => (await server.rest("POST", "/forget", { where })).status;
    assert.deepEqual([await forget("C2"), await forget("C23"), await forget("C23:0")], [
      404,
      200,
      404,
    ]);
    assert.deepEqual(await server.codes(), ["B1 offline"]);
  }
  await using server = startWithRest({ directory });
  await server.pass(AWAY_MS);
  assert.deepEqual(await server.codes(), ["B1 offline"]);
});

Deno.test("a changed ICCID is told from a swapped card", async () => {
  await using server = startWithRest();
  using _client = await server.client(), bank = await server.ourBank(1, [A], { level: 2 });
  server.addMap({ iccid: A, client: MAP.client });
  const after = async (...reports) => {
    for (const report of reports) await bank.report(0, ...report);
    await server.pass(CARD_GRACE_MS);
    return await server.codes();
  };
  assert.deepEqual(await after([B, { inUse: true, user: MAP.client, servedAs: A }]), [
    "C23:0 iccidChanged",
  ]);
  assert.match((await server.get("problems"))[0].text, new RegExp(`${A}.*${B}`));
  assert.deepEqual(await after([B]), ["C23:0 cardAbsent", "C23:0 iccidChanged"]);
  assert.deepEqual(await after([null], [B]), ["C23:0 cardAbsent"]);
  assert.deepEqual(await after([A]), []);
});

Deno.test("the server sees for itself that an older bankd's mapped slot is empty", async () => {
  await using server = startWithRest();
  using _client = await server.client(), bank = await server.ourBank(1, [null]);
  server.addMap(slotMap(1, 0, 23));
  assert.deepEqual(await server.codes(), ["B1:0 noCard"]);
  await bank.report(0, A);
  assert.deepEqual(await server.codes(), []);
});

Deno.test("a peer that is back from a crash gets in once its old link fails a PING", async () => {
  await using server = startWithRest();
  using old = await server.client();
  old.peer.answersPing = false;
  using again = await dialAsClient(server.port, MAP.client);
  await until("a PING", () => old.controls.includes(0));
  await server.pass(RIVAL_PROBE_MS);
  assert.equal((await again.body("connectClientRes")).result, "ok");
  await old.expectClose();
  assert.deepEqual(await server.codes(), []);
});

Deno.test("a card's row has the good signs, of the present map only", async () => {
  await using server = startWithRest();
  using bank = await server.ourBank(1, [A], { level: 2 });
  const entry = server.addMap({ iccid: A, client: MAP.client });
  await server.pass(5000);
  const session = {
    inUse: true,
    user: MAP.client,
    commands: 9,
    authenticated: true,
    authenticatedSecondsAgo: 2,
  };
  await bank.report(0, A, { ...session, eid: "89049032", imsi: "262011" });
  const signs = async () => {
    const [{ commands, authenticated, authenticatedAt, eid, imsi }] = await server.get("cards");
    return [commands, authenticated, Date.parse(authenticatedAt), eid, imsi];
  };
  assert.deepEqual(await signs(), [9, true, 3000, "89049032", "262011"]);
  server.removeMap(entry);
  server.addMap(entry.map);
  await asked(bank);
  assert.deepEqual((await signs()).slice(0, 3), [0, false, 3000]);
});

Deno.test("allow-pin and forget reach the bankd, and its refusal reaches the caller", async () => {
  await using server = startWithRest();
  using bank = await server.ourBank(1, [A], { level: 2 }), _old = await server.ourBank(2, [B]);
  bank.peer.onMessage = () => {};
  const allow = (card) => server.rest("POST", "/allow-pin", { card, client: MAP.client });
  for (const [index, refusal] of [undefined, "it has no guard"].entries()) {
    const answer = allow(A), { msg, tag } = await bank.expect("allowPinReq", index + 1);
    assert.deepEqual(msg.body, { slotNr: 0, client: MAP.client, iccid: A });
    bank.send("allowPinRes", { refusal }, tag);
    const { status, json } = await answer;
    assert.deepEqual(
      [status, json.error],
      refusal ? [409, "B1 refuses: it has no guard"] : [200, undefined],
    );
  }
  const statuses = await Promise.all([ICCIDS[2], "B1:1", "B3:0", B, "C1:0"].map(allow));
  assert.deepEqual(statuses.map(({ status }) => status), [404, 404, 404, 409, 400]);

  await bank.reportProblems([{ code: "pinBlocked", slotNr: 0 }]);
  assert.equal((await server.rest("POST", "/forget", { where: "B1:0" })).status, 200);
  assert.deepEqual([await bank.body("forgetPinInd"), await server.codes()], [{ slotNr: 0 }, []]);
});
