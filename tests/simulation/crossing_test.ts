// Resets swept across a command, on each firmware at its real pace, in simulated time.

import assert from "node:assert/strict";
import { MAX_RESTARTS } from "../../src/frontends/cardem/restarts.ts";
import { LONG_ATR, trial } from "./crossing.ts";
import { forEachSeed, World } from "./world.ts";

const STEPS = 400;

for (const version of ["0.7", "0.8", "0.9", "master"]) {
  Deno.test(`on ${version}, a reset at any moment costs at most one answer, and is logged`, async () => {
    let strays = 0;
    await forEachSeed(STEPS, async (world) => {
      // Without a PPS, 0.7 gives no sign at all of a short reset.
      const pps = version === "0.7" || world.random() < 0.5, outMs = world.pick([0.5, 0.5, 5, 60]);
      const result = await trial(world, {
        version,
        pps,
        outMs,
        offsetMs: world.random((pps ? 8 : 20) + 1.5 * outMs),
        atr: world.pick([LONG_ATR, LONG_ATR, "3b00"]),
        hasResetLine: world.random() < 0.5,
        target: world.pick([0, 3]),
        aimed: world.pick(["read", "write", "long"]),
        reset: world.pick(["warm", "cold"]),
        holdMs: world.pick([0.2, 3, 30]),
        first: world.pick(["read", "write"]),
        pauseMs: world.pick([0.5, 20, 300]),
        stallMs: world.pick([0, 0, 40, 100]),
      });
      strays += Number(result.strayed);
      assert.ok(!result.ranTwice);
      assert.ok(result.wrong === 0 || result.errors.length > 0, "a wrong answer was not logged");
      // The one order of events that no client can decide.
      if (version === "0.8" && !pps && /^Cannot tell/.test(result.errors.at(-1))) return;
      assert.ok(result.wrong <= 1, `${result.wrong} wrong answers`);
      assert.deepEqual([result.recovered, result.problems], [true, []]);
    });
    if (!Deno.env.has("SEED")) assert.ok(strays >= 10, `only ${strays} resets crossed an answer`);
  });
}

Deno.test("a modem that resets right after an answer and then selects a file is not restarted", async () => {
  for (const version of ["0.7", "0.8", "0.9", "master"]) {
    for (const pps of [false, true]) {
      for (let afterMs = 0; afterMs < 30; afterMs += 3) {
        const plan = { version, pps, first: "write", afterAnswerMs: afterMs };
        const { wrong, errors, restarts, recovered } = await trial(new World(afterMs), plan);
        assert.deepEqual(
          [wrong, errors, restarts, recovered],
          [0, [], 0, true],
          JSON.stringify(plan),
        );
      }
    }
  }
});

Deno.test("a modem that is suspect at every start is restarted a few times, and then served", async () => {
  const plan = { version: "0.8", afterAnswerMs: 0, holdMs: 0.2, times: Infinity };
  const { wrong, restarts, recovered, problems } = await trial(new World(1), plan);
  assert.deepEqual([wrong, restarts, recovered, problems], [0, MAX_RESTARTS, true, ["outOfStep"]]);
});
