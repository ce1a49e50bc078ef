import assert from "node:assert/strict";
import { cardSendsData, parseCardSendsRule } from "../../src/iso7816/direction.ts";

const sends = (header, rules?) => cardSendsData(Uint8Array.fromHex(header + "10"), rules);

Deno.test("the card sends data for the commands in the table", () => {
  const headers = "00b00000 a0b20104 94c00000 ffb00000 00840000 41700000 6fca0000 00892000 " +
    "00730000 00730120 007303a0 00750000 a0120000 80120000 a0f28000 80f2000c c1f20f00 e0f20100 " +
    "80ca9f7f c0ca9f7f";
  for (const header of headers.split(" ")) assert.equal(sends(header), true, header);
});

Deno.test("the modem sends data for every other command", () => {
  const headers = "00a40004 00d60000 80840000 a0700000 00898000 80892000 00730100 00730420 " +
    "00731000 00750400 00120000 81120000 00f20000 80f21000 80f28002 d0f20000 80ca0066 a0ca9f7f " +
    "00cb0000 00550000";
  for (const header of headers.split(" ")) assert.equal(sends(header), false, header);
});

Deno.test("a rule adds one class and instruction", () => {
  const rules = [parseCardSendsRule("0x80:CA")];
  assert.deepEqual([sends("80ca0066", rules), sends("81ca0066", rules)], [true, false]);
  for (const bad of ["80", "80:", "800:ca", "zz:00"]) {
    assert.throws(() => parseCardSendsRule(bad), /CLA:INS/);
  }
});
