// What read-ahead saves of a start-up, in simulated time, so that a change cannot lose it unnoticed.

import assert from "node:assert/strict";
import { NgramModel } from "../../../src/client/read_ahead/ngram_model.ts";
import { parseTrace } from "../../support/trace.ts";
import { answeredBy, otherCard, TraceCard } from "../../support/trace_card.ts";
import { Rig } from "./rig.ts";

const TRACE = parseTrace(Deno.readTextFileSync(new URL("../../data/startup.txt", import.meta.url)));

/** The first start-up, the second, and the first with a card of another make. */
function startUps(roundTripMs: number) {
  const model = new NgramModel();
  return [TRACE, TRACE, otherCard(TRACE)].map((trace) => {
    const rig = Object.assign(new Rig(new TraceCard(trace), model, trace.atr), { roundTripMs });
    return rig.startUp(answeredBy(new TraceCard(trace), trace));
  });
}

Deno.test("at 100 ms a known order saves most of a start-up, even with a card of another make", () => {
  const [first, second, other] = startUps(100);
  assert.ok(first.time <= 1.02, `${first.time}`);
  assert.ok(second.time <= 0.3 && second.commands <= 1.15, JSON.stringify(second));
  assert.ok(other.time <= 0.55, `${other.time}`);
});

Deno.test("at 1 ms read-ahead costs next to nothing", () => {
  for (const { time, commands } of startUps(1)) assert.ok(time <= 1.02 && commands <= 1.1);
});
