import assert from "node:assert/strict";
import fc from "fast-check";
import { compatibleAtr, parseAtr } from "../../src/iso7816/atr.ts";
import { check, mutated } from "../support/property.ts";

const USIM = "3b9f96801fc78031a073be21136743200718000001a5";
const T1_ONLY = "3b8281318043414233";
const parse = (hex) => parseAtr(Uint8Array.fromHex(hex));
const compatible = (hex) => compatibleAtr(Uint8Array.fromHex(hex)).toHex();

Deno.test("sound ATRs have no problem, and say whether they offer T=0", () => {
  for (const hex of ["3b00", USIM, "3b7d9400005555530a7486930b247c4d5468", "3b8080811fc759"]) {
    assert.deepEqual([parse(hex).problem, parse(hex).offersT0], [undefined, true], hex);
  }
  assert.equal(parse(T1_ONLY).offersT0, false);
});

Deno.test("a wrong start, length or checksum is named", () => {
  assert.match(parse("0000").problem, /3b or 3f/);
  assert.match(parse("3b0211").problem, /length is 3 bytes, but it announces 4/);
  assert.match(parse("3b0000").problem, /length/);
  assert.match(parse(USIM.slice(0, -2) + "00").problem, /checksum should be a5/);
});

Deno.test("a compatible ATR keeps voltage classes and history, and drops speed and T=1", () => {
  assert.equal(compatible(USIM), "3b8f801fc78031a073be2113674320071800000123");
  assert.equal(compatible(T1_ONLY), "3b024142");
  assert.equal(compatible("3b8080811fc759"), "3b80801fc7d8");
});

Deno.test("a compatible ATR keeps all that T=15 says, such as that the card is an eUICC", () => {
  assert.equal(compatible("3b9096803fc782fc"), "3b80803fc7827a");
  assert.equal(compatible("3b8080afc05f010233"), "3b8080afc05f010233");
});

Deno.test("any bytes parse, and give a sound T=0 ATR that is its own rewrite", () => {
  const known = fc.constantFrom(USIM, T1_ONLY).map((hex) => Uint8Array.fromHex(hex));
  check(fc.property(fc.oneof(mutated(known), fc.uint8Array({ maxLength: 55 })), (bytes) => {
    const rewritten = compatibleAtr(bytes);
    const { problem, offersT0, historical, groups } = parseAtr(rewritten);
    assert.deepEqual([problem, offersT0, groups[0].ta], [undefined, true, undefined]);
    assert.ok(groups.every(({ protocol = 0 }) => protocol === 0 || protocol === 15));
    assert.deepEqual(historical, parseAtr(bytes).historical);
    assert.deepEqual(compatibleAtr(rewritten), rewritten);
  }));
});
