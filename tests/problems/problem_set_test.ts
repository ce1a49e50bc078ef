import assert from "node:assert/strict";
import { MAX_PROBLEM_TEXT, ProblemSet } from "../../src/problems/problem_set.ts";
import { decodePdu, encodePdu } from "../../src/rspro/messages.ts";
import { ProblemReports, REPORT_INTERVAL_MS } from "../../src/rspro/problem_reports.ts";

/** A set on a clock that moves only by `pass`. */
function rig() {
  let now = 0;
  const timers = new Set<{ at: number; action: () => void }>();
  const clock = {
    now: () => now,
    after(delayMs, action) {
      const timer = { at: now + delayMs, action };
      timers.add(timer);
      return { cancel: () => timers.delete(timer) };
    },
  };
  const pass = (ms) => {
    for (const end = now + ms; now < end;) {
      now++;
      for (const timer of timers) if (timer.at <= now && timers.delete(timer)) timer.action();
    }
  };
  const lines: string[] = [];
  const set = new ProblemSet(clock, { notice: (line) => lines.push(line) });
  return { set, clock, pass, lines, timers, codes: () => set.list().map(({ code }) => code) };
}

Deno.test("a problem is logged once when it comes and once when it goes, and keeps its time", () => {
  const { set, pass, lines } = rig();
  const slot = set.at("C1:0");
  slot.raise("noBoard", { reason: "it is unplugged" });
  pass(1000);
  slot.raise("noBoard", { reason: "it is busy" });
  const [{ text, since }] = set.list("C1:0");
  assert.match(text, /it is busy/);
  assert.equal(since, "1970-01-01T00:00:00.000Z");
  slot.clear("noBoard");
  slot.clear("noBoard");
  assert.deepEqual(lines.map((line) => line.split(": ")[0]), [
    "Problem noBoard at C1:0",
    "Problem noBoard at C1:0 has gone",
  ]);
});

Deno.test("a problem that is cleared within its delay never shows, and a repeat does not prolong that", () => {
  const { set, pass, lines, codes, timers } = rig();
  const raise = () => set.at("C1:0").raise("modemSilent", {}, { afterMs: 100 });
  raise();
  pass(99);
  set.clear("C1:0");
  assert.deepEqual([codes(), lines, timers.size], [[], [], 0]);
  raise();
  pass(60);
  raise();
  pass(40);
  assert.deepEqual(codes(), ["modemSilent"]);
});

Deno.test("a problem with a lifetime goes that long after it was last raised", () => {
  const { set, pass, codes } = rig();
  const raise = () => set.at("B1").raise("duplicateId", { address: "a" }, { forMs: 100 });
  raise();
  pass(60);
  raise();
  pass(99);
  assert.deepEqual(codes(), ["duplicateId"]);
  pass(1);
  assert.deepEqual(codes(), []);
});

Deno.test("a peer's text is cut, and cannot steer a terminal", () => {
  const { set } = rig();
  set.put("B1", "other", "a\x1b[2J\nb" + "c".repeat(9999));
  const [{ text }] = set.list();
  assert.deepEqual([text.slice(0, 6), text.length], ["a[2Jbc", MAX_PROBLEM_TEXT]);
});

Deno.test("a link reports the peer's own problems whole, in frames that fit, at a bounded rate", () => {
  const { set, clock, pass } = rig();
  const sent = [];
  const send = (msg) => sent.push(decodePdu(encodePdu({ version: 2, tag: 0, msg })).msg.body);
  using _reports = new ProblemReports({ problems: set, peer: "B1", clock, send });
  assert.deepEqual(sent.splice(0), [{ problems: [], last: true }]);

  set.put("B10", "noPcscd", "of another bank");
  for (let slot = 0; slot < 1024; slot++) set.put(`B1:${slot}`, "noCard", "€".repeat(999));
  pass(1);
  assert.equal(sent.flatMap(({ problems }) => problems).length, 1024);
  assert.deepEqual(sent.map(({ last }) => last).indexOf(true), sent.length - 1);

  for (let slot = 0; slot < 1024; slot++) set.clear(`B1:${slot}`);
  sent.length = 0;
  for (let flap = 0; flap < REPORT_INTERVAL_MS; flap++) {
    set.put("B1:7", "wrongPin", `try ${flap}`, { causedBy: "C2:3" });
    pass(1);
  }
  assert.equal(sent.length, 1);
  const [{ slotNr, causedBy }] = sent[0].problems;
  assert.deepEqual([slotNr, causedBy], [7, { clientId: 2, slotNr: 3 }]);
});
