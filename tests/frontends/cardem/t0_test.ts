import assert from "node:assert/strict";
import { hex, IN_RESET, reset, t0Rig as rig, UP } from "./t0_rig.ts";

Deno.test("a write is collected, in parts too, and a read forwarded at once", () => {
  const m = rig();
  assert.equal(m.header("00d6000003"), "modem d6");
  assert.equal(m.data("aa", false), "");
  assert.equal(m.data("bbcc"), "card 00d6000003aabbcc");
  assert.equal(m.answer("9000"), "modem 9000");
  assert.equal(m.header("00b0000002"), "card 00b0000002");
  assert.equal(m.answer("01029000"), "modem b00102, modem 9000");
  assert.equal(m.header("00d6000000"), "card 00d6000000");
});

Deno.test("data after data is announced, and served here in any portions", () => {
  const m = rig();
  m.header("01a4000401"), m.data("00");
  assert.equal(m.answer("aabbcc9110"), "modem 6103");
  assert.equal(m.header("01c0000000"), "modem 6c03");
  assert.equal(m.header("01c0000001"), "modem c0aa, modem 6102");
  assert.equal(m.header("01c0000002"), "modem c0bbcc, modem 9110");
  assert.equal(m.header("01c0000002"), "card 01c0000002");
});

Deno.test("class A0 is told 9Fxx, and held data does not outlive another command or a reset", () => {
  for (const between of [(m) => (m.header("a0f2000000"), m.answer("6f00")), reset]) {
    const m = rig();
    m.header("a088000001"), m.data("00");
    assert.equal(m.answer("aa9000"), "modem 9f01");
    m.wait(10), between(m);
    assert.equal(m.header("a0c0000001"), "card a0c0000001");
  }
});

Deno.test("data of another length is held, and the retry never reaches the card", () => {
  const m = rig();
  m.header("8055000000");
  assert.equal(m.answer("aabb9000"), "modem 6c02");
  assert.equal(m.header("8055000001"), "modem 6c02");
  assert.equal(m.header("8055000002"), "modem 55aabb, modem 9000");
  assert.equal(m.header("8055000002"), "modem 55");
});

Deno.test("the card's own 6Cxx makes the retry a read, unless the command carried data", () => {
  const m = rig();
  m.header("80ca006600"), m.answer("6c02");
  assert.equal(m.header("80ca006602"), "card 80ca006602");
  m.answer("6a88"), m.header("80ca006601"), m.data("00"), m.answer("6c02");
  assert.equal(m.header("80ca006602"), "modem ca");
});

Deno.test("a retry and a held response wait for their channel, whatever the others do", () => {
  const m = rig();
  const otherChannel = () => (m.header("80f2000c00"), m.answer("9000"));
  m.header("81cadf2000"), m.answer("6c0b"), otherChannel();
  assert.equal(m.header("81cadf200b"), "card 81cadf200b");
  m.answer("6a88"), m.header("41a4000401"), m.data("00"), m.answer("aa9000"), otherChannel();
  assert.equal(m.header("01c0000001"), "card 01c0000001");
  m.answer("6985");
  assert.equal(m.header("41c0000001"), "modem c0aa, modem 9000");
  m.header("80cadf2000"), m.answer("6c0b"), otherChannel();
  assert.equal(m.header("80cadf200b"), "modem ca");
});

Deno.test("on 0.8 a NULL follows the data, and before 0.9 an answer waits for a status", () => {
  for (const generation of ["0.7", "0.8"]) {
    const m = rig([], generation);
    m.header("00a4000402");
    assert.equal(m.data("3f00"), `card 00a40004023f00${generation === "0.8" ? ", modem 60" : ""}`);
    assert.equal(m.answer("612f"), "status?");
    assert.equal(m.status(UP), "modem 612f");
    m.header("00b0000001"), m.answer("aa9000");
    assert.equal(m.status(IN_RESET), "");
  }
});

Deno.test("an answer that could meet the firmware's NULL byte has one of ours ahead of it", () => {
  const m = rig();
  const answerAfter = (ms) => (m.header("00b0000001"), m.wait(ms), m.answer("6a82"));
  assert.deepEqual([299, 300].map(answerAfter), ["modem 6a82", "modem 60, modem 6a82"]);
  m.wait(10), reset(m), m.pps();
  assert.deepEqual([4, 5].map(answerAfter), ["modem 6a82", "modem 60, modem 6a82"]);
});

Deno.test("whatever T=0 cannot carry becomes 6F00", () => {
  const m = rig();
  for (const answer of ["", "90", "00".repeat(257) + "9000", "1234", "6000", "aab000"]) {
    m.header("00b0000001");
    assert.equal(m.answer(answer), "modem 6f00", answer);
  }
  m.header("00b0000001");
  assert.equal(m.fail(), "modem 6f00");
  m.header("00d6000002");
  assert.equal(m.data("aabbcc"), "modem 6f00");
  m.header("00d6000002");
  assert.equal(m.data("aa"), "modem 6f00");
  assert.equal(m.header("0061000002"), "modem 6d00");
  m.t0.setCard(undefined), m.wait(10);
  assert.equal(m.header("00d6000002"), "modem 6f00");
});

Deno.test("a command begun for one card does not reach the next", () => {
  const m = rig([], "0.8");
  m.header("0020000101");
  m.t0.setCard(undefined), m.t0.setCard(hex("3b00"));
  assert.equal(m.data("31"), "modem 60, modem 6f00");
});

Deno.test("missing data suggests --card-sends for an unknown command, and ends in a reset", () => {
  for (const giveUp of [(m) => m.wait(1500), reset]) {
    const m = rig();
    m.header("00d6000001"), m.wait(10), reset(m), m.header("8055000001"), giveUp(m);
    assert.equal(m.log.lines.length, 1);
    assert.match(m.log.lines[0], /add --card-sends 80:55$/);
  }
  const m = rig();
  m.header("00d6000001");
  assert.deepEqual([m.run(9999), m.run(1), m.run(1e6)], ["", "reset the modem", ""]);
  assert.equal(rig([0x8055]).header("8055000001"), "card 8055000001");
});
