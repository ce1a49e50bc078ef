import assert from "node:assert/strict";
import { BankReachability } from "../../src/client/bank_reachability.ts";
import { ProblemSet } from "../../src/problems/problem_set.ts";
import { World } from "../simulation/world.ts";
import { recordingLog } from "../support/logs.ts";

function mapped() {
  const world = new World(0), log = recordingLog();
  const problems = new ProblemSet(world.clock, log);
  const link = new BankReachability(problems.at("C0:0"));
  link.onMapping("10.0.0.1:9999");
  return {
    link,
    log,
    connect: () => link.onState("CONNECTED", undefined, world.now),
    fail: (reason) => link.onState("REESTABLISH_DELAY", { reason, end: "lost" }, world.now),
    async textAfter(ms) {
      await world.run(world.now + ms);
      return problems.list()[0]?.text ?? "";
    },
  };
}

Deno.test("a bankd that was never reached is a problem after 5 s, and --advertise is named", async () => {
  const { link, fail, textAfter } = mapped();
  assert.equal(await textAfter(4999), "");
  assert.match(await textAfter(1), /10.0.0.1:9999: it has not answered.*--advertise/);
  fail("it refused us with cardNotPresent");
  assert.match(await textAfter(0), /cardNotPresent\. Check the bankd/);
  link.onMapping(undefined);
  assert.equal(await textAfter(10_000), "");
});

Deno.test("a short loss is no problem, and a long one does not blame an address that has worked", async () => {
  const { connect, fail, textAfter } = mapped();
  for (let n = 0; n < 3; n++) {
    connect();
    assert.equal(await textAfter(2000), "");
    fail("Connection refused");
    assert.equal(await textAfter(4000), "");
  }
  assert.match(await textAfter(1000), /Connection refused\. Check the bankd/);
  connect();
  assert.equal(await textAfter(0), "");
});

Deno.test("a bankd that accepts and closes is one problem, until a link holds", async () => {
  const { connect, fail, textAfter, log } = mapped();
  for (let n = 0; n < 30; n++) {
    connect();
    await textAfter(10);
    fail("it closed the connection");
    await textAfter(500);
  }
  connect();
  assert.equal(await textAfter(1000), "");
  assert.deepEqual(log.lines.map((line) => /has gone/.test(line)), [false, true]);
});
