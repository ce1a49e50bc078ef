import assert from "node:assert/strict";
import fc from "fast-check";
import { lineOfValue, placeOfFault } from "../../src/server/state/damage.ts";
import { check } from "../support/property.ts";

Deno.test("a value and a fault are found in their line, whatever JSON comes before", () => {
  check(fc.property(fc.jsonValue(), fc.nat(2), (value, indent) => {
    const before = `{"a": ${JSON.stringify(value, null, indent)},\n"b": [0,\n`;
    const line = before.split("\n").length;
    assert.equal(lineOfValue(`${before}1\n]}`, ["b", 1]), line);
    assert.deepEqual(placeOfFault(`${before} '1'\n]}`), { line, column: 2 });
  }));
});

Deno.test("deep nesting is a fault, and does not overflow the stack", () => {
  assert.equal(placeOfFault("[\n".repeat(100_000)).line, 66);
});
