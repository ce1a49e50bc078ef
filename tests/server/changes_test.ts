import assert from "node:assert/strict";
import fc from "fast-check";
import { cardMatcher, parseCondition } from "../../src/api/labels.ts";
import { parsePlace } from "../../src/server/place.ts";
import * as requests from "../../src/server/rest/requests.ts";
import { slotMap, startServer } from "../support/harness.ts";
import { tempDir } from "../support/program.ts";
import { check } from "../support/property.ts";
import { asked, ICCIDS, slotOf, startWithRest, told } from "./rig.ts";

const [A, B] = ICCIDS;
const cardsOf = (server) =>
  server.maps.map(({ iccid, bank, client }) => `${client.clientId} ${iccid ?? bank.slotNr}`).sort();

Deno.test("one change swaps two cards, and each client goes straight to its new one", async () => {
  using directory = tempDir();
  {
    await using server = startWithRest({ directory });
    using one = await server.client(slotOf(1)), bank = await server.ourBank(1, [A, B]);
    const change = (body) => server.rest("POST", "/changes", body);
    const add = [{ iccid: A, client: slotOf(1) }, slotMap(1, 1, 2)];
    assert.deepEqual([(await change({ add })).json.added, (await change({ add })).json.added], [
      2,
      0,
    ]);
    await asked(bank);
    const { json } = await change({
      expect: [{ client: slotOf(1), map: { iccid: A } }, { client: slotOf(3), map: null }],
      remove: [slotOf(1), slotOf(2)],
      add: [{ iccid: B, client: slotOf(1) }, slotMap(1, 0, 2)],
    });
    assert.deepEqual([json.added, json.removed, json.warnings], [2, 2, []]);
    await asked(bank);
    assert.deepEqual(await told(one), ["1:0 127.0.0.1 9999", "1:1 127.0.0.1 9999"]);
  }
  await using server = startWithRest({ directory });
  assert.deepEqual(cardsOf(server), [`1 ${B}`, "2 0"]);
});

Deno.test("a change that fails in any part changes nothing, also on disk", async () => {
  using directory = tempDir();
  const labels = { [A]: { country: "DE" } };
  {
    await using server = startWithRest({ directory });
    server.addMap(slotMap(1, 0, 1));
    const good = slotMap(1, 5, 5);
    for (
      const [body, status, error] of [
        [{ expect: [{ client: slotOf(1), map: null }] }, 409, /C1:0 now has the map B1:0/],
        [{ expect: [{ client: slotOf(1), map: { bank: good.bank } }] }, 409, /have changed/],
        [{ add: [good, slotMap(1, 0, 2)] }, 409, /B1:0 is taken/],
        [{ add: [good, slotMap(1, 1, 1)] }, 409, /C1:0 is taken/],
        [{ add: [good, slotMap(1, 5, 6)] }, 409, /collide/],
        [{ add: [good, { client: slotOf(2) }] }, 400, /add\[1\]: bank.bankId is missing/],
        [{ labels: { ...labels, [B]: { Country: "x" } } }, 400, /Cannot label.*"Country"/],
        [{ labels: { ...labels, "8.94902E+18": {} } }, 400, /rounded/],
        [{ expects: [] }, 400, /"expects" is not one of/],
      ]
    ) {
      const answer = await server.rest("POST", "/changes", { add: [good], labels, ...body });
      assert.equal(answer.status, status);
      assert.match(answer.json.error, error);
    }
    // The state file's draft cannot be written where a folder is.
    Deno.mkdirSync(`${directory.path}/maps.tmp/x`, { recursive: true });
    assert.equal(
      (await server.rest("POST", "/changes", { add: [good, slotMap(1, 6, 6)], labels })).status,
      500,
    );
    assert.deepEqual([cardsOf(server), await server.get("labels")], [["1 0"], {}]);
  }
  await using server = startWithRest({ directory });
  assert.deepEqual([cardsOf(server), await server.get("labels")], [["1 0"], {}]);
});

Deno.test("labels follow the card, and one that no bank has is a problem until forgotten", async () => {
  await using server = startWithRest();
  const label = (labels) => server.rest("POST", "/labels", { labels });
  await label({ [`${A}F`]: { country: "DE", note: "x" }, [B]: { country: "FR" } });
  await label({ [A]: { note: null } });
  using _bank = await server.ourBank(1, [null, A]);
  for (
    const where of ["country=de", "COUNTRY=d*", `iccid=${A}`, "bank=B1:1", "bank=1&where=country=*"]
  ) {
    const cards = await server.get("cards", `?where=${where}`);
    assert.deepEqual(cards.map(({ labels }) => labels), [{ country: "DE" }], where);
  }
  assert.deepEqual(await server.codes(), [`${B} cardAbsent`]);
  await server.rest("POST", "/forget", { where: B });
  assert.deepEqual([await server.codes(), await server.get("labels")], [[], {
    [A]: { country: "DE" },
  }]);
  const many = Object.fromEntries(Array.from({ length: 32 }, (_, n) => [`k${n}`, "v"]));
  for (
    const change of [many, { a: "x".repeat(201) }, { bank: "1" }, JSON.parse('{"__proto__":"x"}')]
  ) {
    assert.equal((await label({ [A]: change })).status, 400);
  }
});

Deno.test("conditions ignore letter case, and know nothing that a card does not have", () => {
  const card = {
    iccid: A,
    imsi: "262011",
    bank: { bankId: 12, slotNr: 3 },
    labels: { city: "Köln", imsi: "1" },
  };
  const holds = (text) => cardMatcher([parseCondition(text)])(card);
  const yes = [
    "city=KÖLN",
    "city=Ko\u0308*",
    "imsi=26201*",
    "iccid=8949 02*",
    "bank=b12",
    "bank=12:3",
    "note=",
  ];
  const no = ["city=K", "city=*n", "city=", "imsi=1", "bank=1", "note=*", "constructor=*"];
  assert.deepEqual([yes.filter((text) => !holds(text)), no.filter(holds)], [[], []]);
});

Deno.test("any body or query is read, or refused with a cause", () => {
  const word = fc.constantFrom(
    "client",
    "clientId",
    "slotNr",
    "where",
    "labels",
    "add",
    "remove",
    "expect",
    "map",
    "ttl",
    "card",
    "iccid",
    "B1:0",
    A,
  );
  const { json } = fc.letrec((tie) => ({
    json: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(word, fc.constant(slotOf(1)), fc.jsonValue({ maxDepth: 0 })),
      fc.array(tie("json"), { maxLength: 2 }),
      fc.dictionary(word, tie("json"), { maxKeys: 3 }),
    ),
  }));
  const text = fc.oneof(fc.string(), fc.stringMatching(/^[BCb]?\d{0,9}(:\d{0,5})?$/));
  const { parseAllowPin, parseChanges, parseForget, parseHistoryQuery, parseJob, parseLabels } =
    requests;
  check(fc.property(json, text, (json, text) => {
    const reads = [
      ...[parseAllowPin, parseChanges, parseForget, parseLabels].map((parse) => () => parse(json)),
      () => parseJob(json, "owner"),
      ...["where", "since", "limit"].map((key) => () =>
        parseHistoryQuery(new URLSearchParams({ [key]: text }))
      ),
      () => assert.deepEqual(parsePlace(parsePlace(text).name), parsePlace(text)),
    ];
    for (const read of reads) {
      try {
        read();
      } catch (error) {
        // A TypeError, also as a cause, is a fault of ours.
        for (let each = error; each; each = each.cause) {
          assert.equal(each.constructor, Error, each.message);
        }
      }
    }
  }));
});

Deno.test("SIGHUP does not end a server without an identity", async () => {
  await using server = await startServer();
  server.child.kill("SIGHUP");
  await server.waitFor(/SIGHUP/);
  assert.deepEqual(await server.maps(), []);
});
