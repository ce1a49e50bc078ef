import assert from "node:assert/strict";
import fc from "fast-check";
import { parseReaderNames, readerNameBytes } from "../../../ffi/pcsc/reader_names.ts";
import { check } from "../../support/property.ts";

Deno.test("any names get texts of their own, which give the same bytes back", () => {
  const part = fc.oneof(
    fc.constantFrom([0xe9], [0xc3, 0xa9], [0xef, 0xbb, 0xbf]),
    fc.tuple(fc.integer({ min: 1, max: 255 })),
  );
  const name = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => [...parts.flat(), 0]);
  return check(fc.property(fc.uniqueArray(name, { selector: String }), (names) => {
    const texts = parseReaderNames(Uint8Array.of(...names.flat(), 0));
    assert.deepEqual(texts.map((text) => [...readerNameBytes(text)]), names);
  }));
});
