// What read-ahead saves of a start-up, in simulated time, so that a change cannot lose it unnoticed.

import assert from "node:assert/strict";
import { NgramModel } from "../../../src/client/read_ahead/ngram_model.ts";
import { fileByFileStartUp, phoneStartUp } from "../../support/phone.ts";
import { parseTrace } from "../../support/trace.ts";
import { answeredBy, otherCard, TraceCard } from "../../support/trace_card.ts";
import { mustWait, selects } from "../../support/waiting_share.ts";
import { Rig } from "./rig.ts";

const TRACE = parseTrace(Deno.readTextFileSync(new URL("../../data/startup.txt", import.meta.url)));

/** Start-ups one after another with one model, each after an insertion into the slot of its ATR. */
function play(traces, settings) {
  const model = new NgramModel();
  return traces.map((trace) => {
    const rig = Object.assign(new Rig(new TraceCard(trace), model, trace.atr), settings);
    return rig.startUp(answeredBy(new TraceCard(trace), trace));
  });
}

/** The first start-up, the second, and the first with a card of another make. */
const startUps = (roundTripMs: number, followsUp = false) =>
  play([TRACE, TRACE, otherCard(TRACE)], { roundTripMs, followsUp });

Deno.test("at 100 ms a known order saves most of a start-up, even with a card of another make", () => {
  const [first, second, other] = startUps(100);
  assert.ok(first.time <= 1.02, `${first.time}`);
  assert.ok(second.time <= 0.3 && second.commands <= 1.15, JSON.stringify(second));
  assert.ok(other.time <= 0.55, `${other.time}`);
});

Deno.test("at 1 ms read-ahead costs next to nothing", () => {
  for (const { time, commands } of [...startUps(1), ...startUps(1, true)]) {
    assert.ok(time <= 1.02 && commands <= 1.1);
  }
});

Deno.test("with nothing learnt, follow-ups save what the rules allow", () => {
  const [first, second] = startUps(100, true);
  assert.ok(first.time <= 0.55 && second.time <= 0.3, JSON.stringify([first, second]));
  const files = fileByFileStartUp();
  const [{ time, commands }] = play([files], { followsUp: true });
  assert.ok(
    time <= selects(files) + 0.12 && commands <= 1.15,
    `${time}, ${selects(files)}, ${commands}`,
  );
});

Deno.test("the phone is no kinder than real ones", () => {
  const phone = phoneStartUp();
  const commands = phone.steps.map(({ command }) => command);
  const count = (pattern) => commands.filter((command) => pattern.test(command)).length;
  const changes = commands.filter((command, i) => i > 0 && command[1] !== commands[i - 1][1]);
  assert.ok(
    count(/^..(b0[89]|b2..(?!04))/) >= 50 && changes.length >= 50 && mustWait(phone) >= 0.2,
  );
  for (const start of ["01", "02", "40", "81", "c0", "80f2", "8012", "0088", "00d68"]) {
    assert.ok(count(new RegExp(`^${start}`)) > 0, start);
  }
});

for (const followsUp of [false, true]) {
  const bank = followsUp ? "our bankd" : "a bankd without follow-ups";
  Deno.test(`a phone's second start-up waits little more than it must, with ${bank}`, () => {
    for (const phone of [phoneStartUp(0), phoneStartUp(1)]) {
      const [, { time, commands }] = play([phone, phone], { followsUp });
      assert.ok(time <= mustWait(phone) + 0.08 && commands <= 1.05, `${time}, ${commands}`);
    }
  });

  Deno.test(`another profile in the same slot is quicker at a bounded cost, with ${bank}`, () => {
    for (const [old, next] of [[0, 1], [1, 0]]) {
      const [, other, again] = play([old, next, next].map(phoneStartUp), { followsUp });
      assert.ok(
        other.time <= (followsUp ? 0.7 : 0.8) && other.commands <= 1.5,
        JSON.stringify(other),
      );
      assert.ok(again.time <= 0.4, JSON.stringify(again));
    }
  });
}
