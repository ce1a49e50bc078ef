import assert from "node:assert/strict";
import { FILES, parentOf } from "../../src/soft_card/profile.ts";
import { SoftCard } from "../../src/soft_card/soft_card.ts";
import { dialogue, hex, ISIM, send, USIM } from "./dialogue.ts";

Deno.test("SELECT finds files by id, path and AID, and a miss keeps the selection", () => {
  dialogue(`
    00a4000c02 7fff > 6a82
    00a4080c04 7fff6f07 > 6a82
    00a4040c07 a0000000871009 > 6a82
    00b201f426 > 6118 4f10 a0000000871002ffffffff8907090000 5004 5553494d ${"ff".repeat(12)} 9000
    ${USIM} > 9000
    00a4000c02 2fe2 > 6a82
    00a4000c02 6fad > 9000
    00a4000c02 1234 > 6a82
    00b0000004 > 00000002 9000
    00a4090c04 5f3b4f20 > 9000
    00a4030c00 > 9000
    00b0000001 > 6986
    00a4000c02 7f10 > 9000
    80f2000112 > 8410 a0000000871002ffffffff8907090000 9000
    00a4080c04 7fff6fad > 9000
    00a4000c01 3f > 6a87
    00a4070c02 3f00 > 6a86
    00a4044c07 a0000000871002 > 9000
    00a4000c02 7fff > 6a82`);
});

Deno.test("GET RESPONSE gives the FCP whole or in parts, and only straight away", () => {
  dialogue(`
    00a4000402 2fe2 > 6119
    00c0000000 > 6c19
    00c0000006 > 6217 82024121 6113
    00c0000013 > 83022fe2 8a0105 8b032f0602 8002000a 880110 9000
    00c0000001 > 6985
    00a4000402 3f00 00 > 6125
    80f2000000 > 6c25
    00c0000025 > 6985`);
});

Deno.test("every file's FCP agrees with what can be read, and with an EF.ARR record", () => {
  const card = new SoftCard();
  for (const { path } of FILES) {
    assert.equal(send(card, path.includes("isim") ? ISIM : USIM), "9000");
    const ids = path.replace("isim", "7fff").split("/").slice(1);
    const length = send(card, `00a40804 0${ids.length * 2} ${ids.join("")}`).slice(2);
    const fcp = card.transmit(hex(`00c00000${length}`)).slice(0, -2);
    assert.deepEqual([fcp[0], fcp[1]], [0x62, fcp.length - 2]);
    const tags = {};
    for (let at = 2; at < fcp.length; at += 2 + fcp[at + 1]) {
      tags[fcp[at]] = fcp.slice(at + 2, at + 2 + fcp[at + 1]);
    }
    const [, , , recordLength, records] = tags[0x82];
    const size = tags[0x80][1] + 256 * tags[0x80][0];
    if (records) assert.equal(size, records * recordLength);
    const read = records ? [0, 0xb2, records, 4, recordLength] : [0, 0xb0, 0, 0, size];
    assert.equal(card.transmit(Uint8Array.from(read)).length, read[4] + 2, path);
    const arr = tags[0x8b].toHex();
    if (parentOf(path).endsWith("5f3b")) send(card, "00a4030c00");
    assert.equal(send(card, `00a4000c02 ${arr.slice(0, 4)}`), "9000", path);
    assert.match(send(card, `00b2 ${arr.slice(4)} 0416`), /^800101.*9000$/);
  }
});

Deno.test("binary files are read and updated within their bounds and access rules", () => {
  dialogue(`
    00d6820001 00 > 6982
    ${USIM} > 9000
    00a4000c02 6f7b > 9000
    00d6000302 1234 > 9000
    00b0000204 > ff1234ff 9000
    00b0000000 > 6c0c
    00b0000a03 > 6c02
    00b0000c01 > 6b00
    00d6000b02 1234 > 6700
    00b2010404 > 6981
    00b09b0001 > 6a82
    00d6870801 99 > 6982
    0020000a08 3838383838383838 > 9000
    00d6870801 99 > 9000
    00b0000801 > 99 9000`);
});

Deno.test("the record pointer follows the next and previous modes only", () => {
  dialogue(`
    ${USIM} > 9000
    00b2000c04 > 6a83
    00b2000200 > 6c04
    00b2000204 > 11f2ff00 9000
    00b2020404 > 19f1ff00 9000
    00b2000404 > 11f2ff00 9000
    00b2000304 > 6a83
    00b2000204 > 19f1ff00 9000
    00b2000204 > 6a83
    00b2030404 > 6a83
    00b0000001 > 6981
    00a4000c02 6f40 > 9000
    00dc020401 00 > 6700
    00dc02041c ${"12".repeat(28)} > 9000
    00b200031c > ${"12".repeat(28)} 9000`);
});

Deno.test("a cyclic file takes updates as its first record, and wraps", () => {
  dialogue(`
    ${USIM} > 9000
    00dc01e403 000001 > 6981
    00dc00e303 000001 > 9000
    00dc000303 000002 > 9000
    00b2020403 > 000001 9000
    00b2000303 > 000000 9000
    00b2000203 > 000002 9000`);
});

Deno.test("SEARCH RECORD lists the records that begin with a pattern, and points at the first", () => {
  dialogue(`
    ${USIM} > 9000
    00a4000c02 6fb7 > 9000
    00a2010401 19 > 6101
    00c0000001 > 02 9000
    00b2000404 > 19f1ff00 9000
    00a2010401 77 > 6a83
    00b2000404 > 19f1ff00 9000
    00a2010405 ffffffffff > 6700
    00a2010603 040019 > 6a86
    00a4000c02 6f3c > 9000
    00a2030502 00ff > 6103
    00c0000003 > 030201 9000
    00a2013c01 ff > 6981
  `);
});

Deno.test("INCREASE stores the sum as a cyclic file's newest record, up to the maximum", () => {
  dialogue(`
    ${USIM} > 9000
    80329c0001 05 > 6104
    00c0000004 > 000005 05 9000
    8032000002 0100 > 6105
    00b2010403 > 000105 9000
    00b2020403 > 000005 9000
    8032000003 ffffff > 9850
    8032980001 01 > 6981
  `);
});
