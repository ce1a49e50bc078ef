import assert from "node:assert/strict";
import { Backoff } from "../../src/rspro/backoff.ts";

Deno.test("retries come at once, then within a second for 30 s, then grow to 10 s", () => {
  const backoff = new Backoff();
  assert.equal(backoff.delay(0, 1), 0);
  for (const now of [1, 15_000, 30_000]) {
    assert.ok(backoff.delay(now, 0) >= 250 && backoff.delay(now, 1) <= 1000);
    assert.ok(backoff.delay(now, 0) < backoff.delay(now, 1));
  }
  assert.ok(backoff.delay(40_000, 1) > 1000 && backoff.delay(40_000, 1) < 10_000);
  assert.equal(backoff.delay(1e9, 1), 10_000);
});

Deno.test("only a link that lasted earns another retry at once", () => {
  const backoff = new Backoff();
  backoff.delay(0, 0);
  backoff.connected(10);
  assert.ok(backoff.delay(20, 0) > 0);
  backoff.connected(100_000);
  assert.equal(backoff.delay(200_000, 0), 0);
  assert.ok(backoff.delay(200_001, 1) <= 1000);
});
