import assert from "node:assert/strict";
import fc from "fast-check";
import { check } from "../../support/property.ts";
import { compareTwins, scripts } from "./twin.ts";
import { Card, CardThatDefers, CardThatStrays, CardWithOneBuffer } from "./twin_cards.ts";

const settings = fc.record({
  roundTripMs: fc.constantFrom(100, 100, 100, 600, 20, 1),
  modemMs: fc.constantFrom(4, 4, 0, 30),
  followsUp: fc.boolean(),
});
const RUNS = [[Card, 500], [CardThatStrays, 150], [CardThatDefers, 150], [CardWithOneBuffer, 150]];

for (const [Kind, runs] of RUNS) {
  Deno.test(`a ${Kind.name} behind read-ahead answers, and is written to, exactly as its twin`, () => {
    const totals = { runs: 0, hits: 0, misses: 0 };
    check(
      fc.property(scripts, settings, (script, settings) => {
        const { hits, misses } = compareTwins(script, new Kind(), new Kind(), settings);
        totals.runs++;
        totals.hits += hits;
        totals.misses += misses;
      }),
      runs,
    );
    assert.ok(
      totals.hits > 10 * totals.runs && totals.misses > 5 * totals.runs,
      JSON.stringify(totals),
    );
  });
}
