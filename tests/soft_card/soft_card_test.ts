import assert from "node:assert/strict";
import fc from "fast-check";
import { eidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { AUTN, dialogue, ISD_R, ISIM, RAND, send, USIM } from "./dialogue.ts";

Deno.test("each index has its own ICCID and IMSI in the test network", () => {
  const read = (iccid, imsi) =>
    `00b082000a > ${iccid} 9000
    ${USIM} > 9000
    00b0870009 > ${imsi} 9000`;
  dialogue(read("980001010000000010f9", "080910100000000010"), new SoftCard());
  dialogue(read("980001010000000020f7", "080910100000000020"), new SoftCard(1));
});

Deno.test("logical channels keep their own selection, and a reset closes them", () => {
  const card = dialogue(`
    01a4000c02 3f00 > 6881
    0070000001 > 01 9000
    01a4040c07 a0000000871002 > 9000
    00b0830004 > 6a82
    0170000001 > 02 9000
    02b0830004 > 00000002 9000
    0070000300 > 9000
    0070000001 > 6a81
    01a4000402 6fad > 6119
    00c0000019 > 6985
    0070800200 > 9000
    02b0830004 > 6881
    0070800000 > 6a86`);
  card.reset();
  dialogue("01b0830004 > 6881", card);
});

Deno.test("malformed commands get the status word that names the fault", () => {
  dialogue(`
    00a400 > 6700
    00a4000c02 3f > 6700
    00b0000001 00 > 6700
    a1a4000002 3f00 > 6e00
    00f2000c00 > 6e00
    0cb0000001 > 6882
    40b0000001 > 6881
    00ee000000 > 6d00`);
});

Deno.test("any commands get T=0 answers, and change neither a snapshot nor another card", () => {
  const byte = (...likely) => fc.oneof(fc.constantFrom(...likely), fc.nat(255));
  const command = fc.tuple(
    byte(0, 1, 0x80, 0xa0),
    byte(
      0x20,
      0x24,
      0x26,
      0x28,
      0x2c,
      0x70,
      0x76,
      0x88,
      0xa4,
      0xe2,
      0xb0,
      0xb2,
      0xc0,
      0xd6,
      0xdc,
      0xf2,
    ),
    byte(0, 1, 4, 8, 0x8b),
    byte(0, 1, 3, 4, 0x0c, 0x81, 0xe3),
    byte(0, 1, 2, 3, 8, 16, 34),
    fc.boolean(),
  ).map(([a, b, c, d, p3, hasData]) => Uint8Array.of(a, b, c, d, p3, ...Array(hasData ? p3 : 0)));
  const fresh = new SoftCard().snapshot();
  const commands = fc.array(fc.oneof(command, fc.uint8Array()), { minLength: 30, maxLength: 60 });
  fc.assert(
    fc.property(commands, (tpdus) => {
      const card = new SoftCard();
      const before = card.snapshot();
      send(card, USIM);
      for (const tpdu of tpdus) {
        const answer = card.transmit(tpdu);
        assert.ok(answer.length === 2 || answer.length === 2 + (tpdu[4] || 256));
        assert.match(answer.slice(-2).toHex(), /^(6[1-9a-f]|9)/);
      }
      assert.deepEqual(before, fresh);
    }),
    { seed: 1, numRuns: 150 },
  );
});

Deno.test("the ISIM has its own files under the same ids, and its own PIN2", () => {
  dialogue(`
    00a4040c05 a000000087 > 9000
    00b0820002 > 656e 9000
    00a4040e05 a000000087 > 9000
    80f2000112 > 8410 a0000000871004ffffffff8907090000 9000
    00a4040e05 a000000087 > 6a82
    00b0820007 > 8031 3030313031 9000
    00a4080c04 7fff6f07 > 9000
    00b0000002 > 0100 9000
    00a4000c02 6f7e > 6a82
    00880081 22 10 ${RAND} 10 ${AUTN} > 612c
    0020008108 35363738ffffffff > 63c2
    0020008108 38373635ffffffff > 9000
    ${USIM} > 9000
    0020008100 > 63c3
    ${ISIM} > 9000
    0020008100 > 63c3`);
});

Deno.test("a profile that is enabled runs from the next reset, with its own files and PINs", () => {
  const [first, second] = ["980001010000000010f9", "980001010100000010f8"];
  const request = (tag, iccid) => `80e2910014 ${tag}11 a00c 5a0a${iccid} 810100 > 6106`;
  const card = dialogue(`
    0020000108 30303030ffffffff > 63c2
    80e2910003 bf2d00 > 6d00
    00a40400 10 a0000005591010ffffffff8900000100 > 6121
    00c0000021 > 6f1f 8410a0000005591010ffffffff8900000100 a5049f6501ff e0058203020200 9000
    80e2910006 bf3e035c015a > 6115
    80c0000015 > bf3e12 5a10 ${eidOf(0)} 9000
    80e2910003 bf2d00 > 612f
    00c000002f > bf2d2c a02a e3135a0a${first}9f700101950102 e3135a0a${second}9f700100950102 9000
    ${request("bf31", first)}
    00c0000006 > bf3103 800102 9000
    ${request("bf31", "00".repeat(10))}
    00c0000006 > bf3103 800101 9000
    ${request("bf31", second)}
    00c0000006 > bf3103 800100 9000
    00a4080c02 2fe2 > 9000
    00b000000a > ${first} 9000`);
  assert.equal(BigInt(eidOf(0)) % 97n, 1n);
  const afterReset = (script) => (card.reset(), dialogue(script, card));
  afterReset(`00b082000a > ${second} 9000
    0020000100 > 63c3
    ${ISD_R} > 9000
    ${request("bf32", second)}`);
  afterReset(`00b082000a > 980001010000000000f1 9000
    ${USIM} > 6a82
    ${ISD_R} > 9000
    ${request("bf31", first)}`);
  afterReset(`00b082000a > ${first} 9000\n0020000100 > 63c2`);
});

Deno.test("a resume restores channels and PINs, unless another command came first", () => {
  const suspended = () => {
    const card = dialogue(`
      ${USIM} > 9000
      0020008108 35363738ffffffff > 9000
      8076000004 0101 0301 > 610a
      00c000000a > 0301 0000000000000001 9000`);
    card.reset();
    return card;
  };
  const resume = "8076010008 0000000000000001";
  dialogue(`00b0820001 > 98 9000\n${resume} > 9000\n00d6850001 01 > 9000`, suspended());
  dialogue(`${USIM} > 9000\n${resume} > 6985`, suspended());
  dialogue(`8076010008 0000000000000002 > 6982\n${resume} > 6985`, suspended());
});

Deno.test("a card with more channels takes the further classes", () => {
  dialogue(
    `
    0070000500 > 9000
    41a4040c07 a0000000871002 > 9000
    c1f2000112 > 8410 a0000000871002ffffffff8907090000 9000
    40b0820001 > 6881
    61b0820001 > 6882
    0070000800 > 6881`,
    new SoftCard(0, { channelCount: 8 }),
  );
});
