import assert from "node:assert/strict";
import { RepeatFilter } from "../../src/log/repeat_filter.ts";

const logged = (filter, keys) =>
  [...keys].filter((key) => filter.levelFor(key, "error") === "error").join("");

Deno.test("a line is logged once, and again after a reset or once it is forgotten", () => {
  const filter = new RepeatFilter({ maxKeys: 2 });
  assert.equal(logged(filter, "aabacab"), "abcab");
  filter.reset();
  assert.equal(logged(filter, "bb"), "b");
});

Deno.test("each period has its limits", () => {
  let now = 0;
  const filter = new RepeatFilter({ periodMs: 10, maxRepeats: 2, maxLines: 3 }, { now: () => now });
  assert.equal(logged(filter, "aaabc"), "aab");
  now = 10;
  assert.equal(logged(filter, "caaa"), "caa");
});
