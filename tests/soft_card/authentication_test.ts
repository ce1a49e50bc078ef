import assert from "node:assert/strict";
import { milenage } from "../../src/soft_card/milenage.ts";
import { KEYS, makeChallenge } from "../../src/soft_card/soft_card.ts";
import { AUTN, dialogue, hex, RAND, send, USIM } from "./dialogue.ts";

// The answers of 3GPP TS 35.208 test set 1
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

Deno.test("a fresh challenge gets the RES that its maker expects", () => {
  const { command, res } = makeChallenge();
  const card = dialogue(`${USIM} > 9000\n${command.toHex()} > 6135`);
  assert.ok(send(card, "00c0000035").startsWith(`db08${res.toHex()}`));
  assert.notDeepEqual(makeChallenge().rand, makeChallenge().rand);
});
