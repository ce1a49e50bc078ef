import assert from "node:assert/strict";
import fc from "fast-check";
import { MAX_UNCONFIRMED, ReplayBuffer } from "../../src/rspro/replay_buffer.ts";
import { check } from "../support/property.ts";

Deno.test("what stays unconfirmed is just what the peer lacks, also where counts wrap", () => {
  const steps = fc.array(fc.constantFrom("send", "arrive", "confirm"), { size: "large" });
  check(fc.property(fc.constantFrom(0, 2 ** 31 - 5), steps, (first, steps) => {
    const ours = new ReplayBuffer(first), theirs = new ReplayBuffer(first), onTheWay = [];
    steps.forEach((step, tag) => {
      if (step === "send") ours.keep({}, tag), onTheWay.push(tag);
      else if (step === "confirm") assert.ok(ours.confirm(theirs.received));
      else if (onTheWay.shift() !== undefined) theirs.noteReceived();
    });
    assert.ok(theirs.received < 2 ** 31 && ours.confirm(theirs.received));
    assert.ok(!ours.confirm(theirs.received + onTheWay.length + 1));
    assert.ok(!ours.confirm((theirs.received + 2 ** 31 - 1) % 2 ** 31));
    assert.deepEqual(ours.unconfirmed.map(({ tag }) => tag), onTheWay);
  }));
});

Deno.test("what is kept is bounded", () => {
  const replayBuffer = new ReplayBuffer();
  for (let i = 0; i < MAX_UNCONFIRMED; i++) assert.ok(replayBuffer.keep({}, i));
  assert.ok(!replayBuffer.keep({}, 0));
});
