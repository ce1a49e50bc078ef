import assert from "node:assert/strict";
import { describeCommand, describeResponse, SecretTracker } from "../../src/iso7816/masking.ts";

const hex = (text) => Uint8Array.fromHex(text);

Deno.test("PINs and PUKs are masked in any class, and other data is shown", () => {
  for (const start of ["0020", "a020", "0124", "8026", "4028", "002c"]) {
    assert.match(describeCommand(hex(start + "00010431323334")), /PIN \w{10} <4 bytes masked>$/);
  }
  assert.equal(describeCommand(hex("00a40004023f00")), "SELECT 00a4000402 3f00");
});

Deno.test("what AUTHENTICATE returns is hidden through every GET RESPONSE until a SELECT", () => {
  const tracker = new SecretTracker();
  const hides = (step) => {
    const [start, sw = "9000"] = step.split(" ");
    const hidden = tracker.hidesResponse(hex(start + "000000"));
    tracker.noteResponse(hex(start + "000000"), hex(sw));
    return hidden;
  };
  const steps = [
    "00c0",
    "0188",
    "01c0",
    "00a4",
    "80f2",
    "01a4 6a82",
    "01c0",
    "01a4",
    "01c0",
    "a088",
    "a0c0",
  ];
  assert.deepEqual(steps.filter(hides), ["0188", "01c0", "01c0", "a088", "a0c0"]);
});

Deno.test("a response shows its status word and meaning, hidden or not", () => {
  assert.equal(describeResponse(hex("db089000"), true), "<2 bytes masked> 9000 (success)");
  assert.equal(describeResponse(hex("63c2"), false), "63c2 (not verified; 2 tries left)");
  assert.equal(describeResponse(hex("90"), false), "no status word");
});
