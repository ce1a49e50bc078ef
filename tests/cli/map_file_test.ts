import assert from "node:assert/strict";
import fc from "fast-check";
import { formatMapFile, parseMapFile } from "../../src/cli/maps/map_file.ts";
import { slotMap } from "../support/harness.ts";
import { check } from "../support/property.ts";

const A = "8949020000000000001";
const byIccid = { iccid: A, client: { clientId: 9, slotNr: 0 } };
const parse = (json) => parseMapFile(JSON.stringify(json));

Deno.test("an export reads back whole, and holds nothing that steers a terminal", () => {
  const labels = fc.dictionary(
    fc.stringMatching(/^[a-z]{1,8}$/),
    fc.string({ unit: "binary", minLength: 1 }).filter((text) => !text.includes("\ufffd")),
    { noNullPrototype: true },
  );
  const property = fc.property(fc.uniqueArray(fc.nat(1023)), labels, (numbers, own) => {
    const file = {
      maps: [byIccid, ...numbers.map((n) => slotMap(1, n, 2, n))],
      labels: { [A]: own },
    };
    const text = formatMapFile(file);
    assert.doesNotMatch(text.replaceAll("\n", ""), /[\p{Cc}\p{Cf}]/u);
    assert.deepEqual(parseMapFile(text), file);
  });
  check(property, 200);
});

Deno.test("a listing can be imported too, without its leases", () => {
  const rows = [
    { ...slotMap(1, 0, 9), iccid: A, state: "ACTIVE" },
    { ...slotMap(1, 1, 2), iccid: null, state: "ACTIVE" },
    { ...slotMap(1, 2, 3), iccid: `${A}2`, state: "ACTIVE", lease: { owner: "ci" } },
  ];
  for (const listing of [rows, { maps: rows }, { slotmaps: rows, waiting: [byIccid] }]) {
    assert.deepEqual(parse(listing), { maps: [byIccid, slotMap(1, 1, 2)], labels: {} });
  }
});

Deno.test("a faulty file is refused, with the entry at fault", () => {
  for (
    const [json, cause] of [
      [{}, /neither "maps" nor "labels"/],
      [{ Maps: [] }, /unknown field "Maps" \(did you mean maps\?\)/],
      [{ maps: {} }, /"maps" must be a list/],
      [[byIccid, { bank: {} }], /entry 2 of "maps": bank.bankId is missing/],
      [[{ ...byIccid, iccid: 8949020000000 }], /entry 1 .*in quotes/],
      [[slotMap(1, 0, 9), byIccid], /8949020000000000001 <-> C9:0 collides with B1:0 <-> C9:0/],
      [{ labels: { [A]: { a: 1 } } }, /the labels of "\d+": the value of "a" must be in quotes/],
      [{ labels: { "8.9E+18": {} } }, /a spreadsheet has rounded/],
    ]
  ) assert.throws(() => parse(json), cause);
  assert.throws(() => parseMapFile("BANK  CLIENT"), /line 1 is not JSON.*map export/);
  assert.throws(() => parseMapFile("[\n// None yet.\n{]"), /line 3 is not JSON/);
});

Deno.test("any JSON gives maps or a plain error", () => {
  const key = fc.constantFrom("maps", "labels", "bank", "client", "iccid", "state", A);
  const { json } = fc.letrec((tie) => ({
    json: fc.oneof(
      fc.jsonValue({ maxDepth: 0 }),
      fc.array(tie("json"), { maxLength: 2 }),
      fc.dictionary(key, tie("json"), { maxKeys: 2 }),
    ),
  }));
  check(fc.property(json, (value) => {
    try {
      assert.ok(Array.isArray(parse(value).maps));
    } catch (error) {
      assert.equal((error.cause ?? error).constructor, Error);
    }
  }));
});
