import assert from "node:assert/strict";
import fc from "fast-check";
import { parseIccid } from "../../../src/iso7816/iccid.ts";
import { parseMapAction } from "../../../src/cli/options/map_operands.ts";
import { check } from "../../support/property.ts";

const parse = (line) => parseMapAction(line.split(" "));
const client = { clientId: 23, slotNr: 0 };

Deno.test("an ICCID is the same however it is grouped and padded", () => {
  const gap = fc.constantFrom("", "", "", " ", "-", "\u00a0", "\u2013", "\u202f", "\u200e", "\t");
  const digits = fc.array(fc.tuple(fc.nat(9), gap), { minLength: 18, maxLength: 20 });
  check(fc.property(digits, fc.constantFrom("", "F", "f", "FF"), (parts, padding) => {
    const iccid = parts.map(([digit]) => digit).join("");
    const copied = parts.flat().join("") + padding;
    assert.equal(parseIccid(copied), iccid);
    assert.deepEqual(parse(`add ${copied} 23:0`), { kind: "add", map: { iccid, client } });
    assert.deepEqual(parse(`remove ${copied}`), { kind: "remove", target: { iccid } });
  }));
});

Deno.test("slots are told from ICCIDs and from clients", () => {
  const bank = { bankId: 1, slotNr: 0 };
  for (const words of ["1:0 23:0", "B1:0 c23:0", "1 0 23 0", "b1 0 C23 0"]) {
    assert.deepEqual(parse(`add ${words}`).map, { bank, client });
  }
  assert.deepEqual(parse("remove 1 0").target, { bank });
  assert.deepEqual(parse("remove C23:0").target, { client });
  assert.deepEqual(parse("remove 8949020000 123456789").target, { iccid: "8949020000123456789" });
});

Deno.test("a slip is refused with its cause", () => {
  for (
    const [line, cause] of [
      ["add 8949 0200 0012 0345 678", /"add" takes/],
      ["add 8949020000123456789", /"add" takes/],
      ["add 894902 23:0", /"894902" as an ICCID: expected 7 to 20 digits/],
      ["add 894902000012345678901 23:0", /expected 7 to 20 digits/],
      ["add 8.94902E+18 23:0", /a spreadsheet has rounded them/],
      ["add 89490200O0123456789 23:0", /as an ICCID/],
      ["add 8949020000123456789 1024:0", /ids and slots are 0-1023/],
      ["remove 23", /"remove" takes/],
      ["list 1:0", /"list" takes nothing more/],
    ]
  ) assert.throws(() => parse(line), cause);
});

Deno.test("any words give an action within bounds, or a usage error", () => {
  const word = fc.oneof(fc.stringMatching(/^[bc]?\d{1,5}(:\d{1,5})?$/), fc.string());
  const words = fc.tuple(fc.constantFrom("add", "remove"), fc.array(word, { maxLength: 5 }));
  check(fc.property(words, ([kind, rest]) => {
    let action;
    try {
      action = parseMapAction([kind, ...rest]);
    } catch (error) {
      return assert.equal(error.name, "UsageError");
    }
    const { iccid, ...slots } = action.map ?? action.target;
    if (iccid !== undefined) assert.match(iccid, /^[\dA-F]{7,20}$/);
    for (const id of Object.values(slots).flatMap(Object.values)) assert.equal(id, id & 1023);
  }));
});
