import assert from "node:assert/strict";
import fc from "fast-check";
import { jsonText } from "../../src/text/json.ts";
import { printable } from "../../src/text/printable.ts";

const HOSTILE = [
  ..."\0\n\x1b\x7f\x85\x9b\u061c\u200e\u2028\u202a\u202e\u2066\u2069\ufeff\u{e0041}",
];

Deno.test("printable drops controls and overrides, and keeps every script", () => {
  for (const character of HOSTILE) assert.equal(printable(`a${character}b`), "ab");
  assert.equal(printable("Zürich 東京 مرحبا 📶"), "Zürich 東京 مرحبا 📶");
});

Deno.test("jsonText escapes what printable drops, and loses nothing", () => {
  assert.equal(jsonText(["\x9b\u202e\u{e0041}é"]), '["\\u009b\\u202e\\udb40\\udc41é"]');
  assert.equal(jsonText({ a: "\n" }, 2), '{\n  "a": "\\n"\n}');
  const unit = fc.oneof(fc.constantFrom(...HOSTILE, "\\", '"'), fc.string({ unit: "binary" }));
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      const json = jsonText({ [`k${text}`]: text });
      assert.equal(printable(json), json);
      assert.deepEqual(JSON.parse(json), { [`k${text}`]: text });
    }),
    { seed: 1 },
  );
});
