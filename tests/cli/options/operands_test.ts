import assert from "node:assert/strict";
import fc from "fast-check";
import { whereOperand } from "../../../src/cli/options/operands.ts";
import { UsageError } from "../../../src/cli/options/options.ts";
import { parseSince } from "../../../src/cli/options/since.ts";
import { check } from "../../support/property.ts";

const NOW = Date.parse("2026-03-10T12:00:00Z");

Deno.test("a place is read as people type it, and one that could be two is refused", () => {
  const read = (text) => whereOperand(text.split(" "));
  assert.deepEqual(
    ["c23:00", "C23", "b1:0", "B01", "Server", "8949 0200 0012 345f"].map(read),
    ["C23:0", "C23", "B1:0", "B1", "server", "894902000012345"],
  );
  assert.throws(() => read("1:0"), /write C1:0 or B1:0/);
  assert.throws(() => read("C1024"), /ids and slots are 0-1023/);
  assert.throws(() => read("modem"), /Expected a client/);
  check(fc.property(fc.stringMatching(/^[bcBC89]?[\d: f-]{0,22}$/), (text) => {
    try {
      assert.equal(read(read(text)), read(text));
    } catch (error) {
      assert.ok(error instanceof UsageError, error);
    }
  }));
});

Deno.test("--since takes an age or a time, and nothing that is in doubt", () => {
  for (
    const [text, moment] of [
      ["12h", "2026-03-10T00:00"],
      ["1h 30min", "2026-03-10T10:30"],
      ["1.5D", "2026-03-09T00:00"],
      ["99999999w", "1970-01-01T00:00"],
      ["2026-03-01", "2026-03-01T00:00"],
      ["2026-03-01 08:00", "2026-03-01T08:00"],
      ["2026-03-01T08:00:00+01:00", "2026-03-01T07:00"],
    ]
  ) assert.equal(parseSince(text, NOW), `${moment}:00.000Z`);
  for (
    const text of ["12", "", "-1h", "01/03/2026", "2026-02-30", "2026-13-01", "2026-03-01T25:00"]
  ) {
    assert.throws(() => parseSince(text, NOW), /expected an age/, text);
  }
  check(fc.property(fc.stringMatching(/^[\d.smhdwTZ:+ -]{0,25}$/), (text) => {
    try {
      assert.ok(Date.parse(parseSince(text, NOW)));
    } catch (error) {
      assert.match(error.message, /^expected an age/);
    }
  }));
});
