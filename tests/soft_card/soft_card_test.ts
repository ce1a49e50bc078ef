import assert from "node:assert/strict";
import fc from "fast-check";
import { milenage } from "../../src/soft_card/milenage.ts";
import { FILES, parentOf } from "../../src/soft_card/profile.ts";
import { eidOf, KEYS, makeChallenge, SoftCard } from "../../src/soft_card/soft_card.ts";

const hex = (text) => Uint8Array.fromHex(text.replaceAll(" ", ""));
const send = (card, command) => card.transmit(hex(command)).toHex();
const USIM = "00a4040c 07 a0000000871002";
const ISIM = "00a4040c 07 a0000000871004";
const ISD_R = "00a4040c 10 a0000005591010ffffffff8900000100";

/** Runs lines of "command > answer" on `card`. */
function dialogue(script, card = new SoftCard()) {
  for (const line of script.trim().split("\n")) {
    const [command, answer] = line.split(">");
    assert.equal(send(card, command), answer.replaceAll(" ", ""), line);
  }
  return card;
}

// 3GPP TS 35.208 test set 1
const RAND = "23553cbe9637a89d218ae64dae47bf35";
const AUTN = "55f328b43577 b9b9 4a9ffac354dfafb3";
const RES = "a54211d5e3ba50bf";
const CK = "b40ba9a3c58b2a05bbf0d987b21bf8cb";
const IK = "f769bcd751044604127672711c6d3441";
// As libosmocore's osmo-auc-gen derives them from that set
const SRES = "46f8416a";
const KC = "eae4be823af9a08b";
// osmo-auc-gen accepts it, and finds that set's SQN in it
const AUTS = "ba853f3c123ccf44e93596e355c6";

Deno.test("MILENAGE gives every output of TS 35.208 test set 1", () => {
  const f = milenage(KEYS, hex(RAND));
  const input = [hex("ff9bb4d0b607"), hex("b9b9")];
  assert.deepEqual(
    [f.macA(...input), f.macS(...input), f.res, f.ck, f.ik, f.ak, f.akStar].map((b) => b.toHex()),
    ["4a9ffac354dfafb3", "01cfaf9ec4e871e9", RES, CK, IK, "aa689c648370", "451e8beca43b"],
  );
});

Deno.test("AUTHENTICATE answers in both contexts, and refuses a wrong MAC and a replay", () => {
  dialogue(`
    00880081 22 10 ${RAND} 10 ${AUTN} > 6985
    ${USIM} > 9000
    00880081 22 10 ${RAND} 10 ${AUTN.slice(0, -1)}0 > 9862
    00880081 22 10 ${RAND} 10 ${AUTN} > 6135
    00c0000035 > db 08 ${RES} 10 ${CK} 10 ${IK} 08 ${KC} 9000
    00880081 22 10 ${RAND} 10 ${AUTN} > 6110
    00c0000010 > dc 0e ${AUTS} 9000
    00880080 11 10 ${RAND} > 610e
    00c000000e > 04 ${SRES} 08 ${KC} 9000
    00880081 11 10 ${RAND} > 6700
    00880084 11 10 ${RAND} > 9864`);
});

Deno.test("the GSM class reads the IMSI from DF.GSM and runs the GSM algorithm there", () => {
  dialogue(`
    a088000010 ${RAND} > 9804
    a0a4000002 3f00 > 9f16
    a0c0000016 > 0000 0000 3f00 01 0000000000 09 b1 03 05 04 00 838a838a 9000
    a0a4000002 7f20 > 9f16
    a0f2000007 > 0000 0000 7f20 02 9000
    a0b0000009 > 9400
    a0a4000002 6f07 > 9f0f
    a0c0000010 > 670f
    a0c000000f > 0000 0009 6f07 04 00 1affff 01 02 00 00 9000
    a0a4000002 6f07 > 9f0f
    a0c0000004 > 0000 0009 9000
    a0b0000009 > 080910100000000010 9000
    a0b000000a > 6709
    a0b2010409 > 9408
    a0d6000001 00 > 9804
    a0a4000002 1234 > 9404
    a088000010 ${RAND} > 9f0c
    a0c000000c > ${SRES} ${KC} 9000
    a070000001 > 6d00
    00a4080c04 7f206fad > 9000
    00b0000004 > 00000002 9000`);
});

Deno.test("the GSM class presents the same PINs by their CHV numbers", () => {
  const [pin, pin2, wrong] = ["31323334", "35363738", "30303030"].map((code) => `${code}ffffffff`);
  const card = dialogue(`a028000108 ${pin} > 9000`);
  card.reset();
  dialogue(
    `a0a4000002 7f20 > 9f16
    a088000010 ${RAND} > 9804
    a020000100 > 6708
    a02c000000 > 6710
    a020000208 ${pin2} > 9000
    a020000108 ${wrong} > 9804
    a020000108 ${wrong} > 9804
    a020000108 ${wrong} > 9840
    a02c000010 3132333435363738 ${pin} > 9000
    a088000010 ${RAND} > 9f0c`,
    card,
  );
});

Deno.test("a fresh challenge gets the RES that its maker expects", () => {
  const { command, res } = makeChallenge();
  const card = dialogue(`${USIM} > 9000\n${command.toHex()} > 6135`);
  assert.ok(send(card, "00c0000035").startsWith(`db08${res.toHex()}`));
  assert.notDeepEqual(makeChallenge().rand, makeChallenge().rand);
});

Deno.test("each index has its own ICCID and IMSI in the test network", () => {
  const read = (iccid, imsi) =>
    `00b082000a > ${iccid} 9000
    ${USIM} > 9000
    00b0870009 > ${imsi} 9000`;
  dialogue(read("980001010000000010f9", "080910100000000010"), new SoftCard());
  dialogue(read("980001010000000020f7", "080910100000000020"), new SoftCard(1));
});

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

Deno.test("the PIN guards files once enabled, counts failures over resets, and unblocks", () => {
  const [pin, wrong, next] = ["31323334", "30303030", "39393939"].map((code) => `${code}ffffffff`);
  const card = dialogue(`
    0024000110 ${pin} ${next} > 6985
    0028000108 ${pin} > 9000
    0020000108 ${wrong} > 63c2`);
  card.reset();
  dialogue(
    `${USIM} > 9000
    00b0870001 > 6982
    00880080 11 10 ${RAND} > 6982
    00200001 > 63c2
    0020000108 ${pin} > 9000
    0020000100 > 9000
    00b0870001 > 08 9000
    0024000110 ${pin} ${next} > 9000
    0020000108 ${pin} > 63c2
    0026000108 ${pin} > 63c1
    0020000108 ${pin} > 63c0
    0020000108 ${next} > 6983
    0020000100 > 6983
    00b0870001 > 6982
    002c000110 3030303030303030 ${pin} > 63c9
    002c000110 3132333435363738 ${pin} > 9000
    002c000100 > 63ca
    0026000108 ${pin} > 9000
    0020000208 ${pin} > 6a88`,
    card,
  );
  card.reset();
  dialogue(`${USIM} > 9000\n00b0870001 > 08 9000`, card);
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

Deno.test("PIN2 counts as verified only until the USIM's directory is left", () => {
  dialogue(`
    ${USIM} > 9000
    0020008108 35363738ffffffff > 9000
    00a4000c02 5f3b > 9000
    00a4080c04 7fff6f56 > 9000
    00d6000001 01 > 9000
    00a4000c02 3f00 > 9000
    00a4080c04 7fff6f56 > 9000
    00d6000001 00 > 6982
  `);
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
