import assert from "node:assert/strict";
import fc from "fast-check";
import { parseModem, parseSearch, parseSlot } from "../../../src/server/page/browser/search.ts";
import { MAX_ID } from "../../../src/rspro/messages.ts";
import { check } from "../../support/property.ts";

const slotWith = (iccid, name = "B1:0") => ({ name, card: { iccid, reader: "Reader 00 01" } });
const id = fc.nat(MAX_ID);

Deno.test("any part of an ICCID finds its card, however it is spaced", () => {
  const gaps = fc.array(fc.constantFrom("", " ", "-", "\u00a0", "\u2011"), { minLength: 1 });
  check(fc.property(fc.stringMatching(/^89\d{17}$/), fc.nat(18), gaps, (iccid, from, gaps) => {
    const typed = [...iccid.slice(from)].map((digit, i) => digit + gaps[i % gaps.length]).join("");
    assert.ok(parseSearch(typed).findsSlot(slotWith(iccid)));
    assert.ok(parseSearch(`${typed}f`).findsModem({ name: "C1:0", iccid }));
  }));
});

Deno.test("digits do not find a reader's name", () => {
  assert.ok(!parseSearch("00 01").findsSlot(slotWith("8944")));
  assert.ok(parseSearch("reader 00").findsSlot(slotWith("8944")));
});

Deno.test("a slot's name finds that slot and no other", () => {
  const small = fc.constantFrom(0, 1, 10, 11, 101);
  check(fc.property(small, small, small, small, (a, b, c, d) => {
    const found = parseSearch(`b${a}:${b}`).findsSlot(slotWith("8944", `B${c}:${d}`));
    assert.equal(found, a === c && b === d);
  }));
});

Deno.test("a label's value finds its card, alone or with its key", () => {
  check(fc.property(fc.stringMatching(/^[!-~]([ -~]{0,20}[!-~])?$/), (value) => {
    const slot = { ...slotWith("8944"), labels: { note: value } };
    assert.ok(parseSearch(value).findsSlot(slot));
    assert.ok(parseSearch(`NOTE=${value}`).findsSlot(slot));
    assert.ok(!parseSearch(`other=${value}`).findsSlot(slotWith("8944")));
  }));
});

Deno.test("no text makes the search throw, or names a modem out of range", () => {
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.stringMatching(/^[bc]?\d{0,30}:?\d*$/));
  check(fc.property(text, (typed) => {
    assert.equal(typeof parseSearch(typed).findsSlot(slotWith("8944")), "boolean");
    const ids = Object.values({ ...parseModem(typed), ...parseSlot(typed) });
    assert.ok(ids.every((number) => number <= MAX_ID));
  }));
  check(fc.property(id, id, (clientId, slotNr) => {
    assert.deepEqual(parseModem(` C${clientId}:${slotNr}`), { clientId, slotNr });
    assert.deepEqual(parseSlot(`b${clientId}:${slotNr}`), { bankId: clientId, slotNr });
    assert.equal(parseSlot(`C${clientId}:${slotNr}`), undefined);
  }));
  assert.deepEqual(parseModem(`${MAX_ID}:${MAX_ID}`), { clientId: MAX_ID, slotNr: MAX_ID });
  assert.equal(parseModem(`${MAX_ID + 1}:0`), undefined);
});
