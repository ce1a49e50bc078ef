// Headers and resets in every order, one step at a time.
import assert from "node:assert/strict";
import { hex, IN_RESET, reset, t0Rig as rig, UP } from "./t0_rig.ts";

const READ = "00b0000001", NEXT = "00b0000101", PIN_TRIES = "0020000100";

Deno.test("a reset ends a command silently, and its late answer is not the next one's", () => {
  const m = rig();
  m.header("00d6000001"), m.wait(10), reset(m);
  assert.equal(m.data("aa"), "");
  m.header(READ), reset(m), m.header(NEXT);
  assert.equal(m.answer("aa9000"), "");
  assert.equal(m.answer("bb9000"), "modem b0bb, modem 9000");
});

Deno.test("on 0.8, a header waits for the reports that trail it, and then runs", () => {
  const m = rig([], "0.8");
  m.report(IN_RESET), m.run(10);
  m.header(READ);
  assert.equal(m.run(6) + m.report(UP) + m.run(39), "status?");
  assert.equal(m.run(1), `card ${READ}`);
});

Deno.test("if a whole reset trails it, the modem has time to send another", () => {
  const [waiting, restarted] = [rig([], "0.8"), rig([], "0.8")];
  for (const m of [waiting, restarted]) {
    m.report(UP), m.header(PIN_TRIES), m.run(16), m.report(IN_RESET), m.run(16), m.report(UP);
    assert.equal(m.run(140), "");
  }
  assert.equal(waiting.run(10), `card ${PIN_TRIES}`);
  assert.deepEqual(waiting.lines, ["up", "down", "up"]);
  assert.equal(restarted.header(NEXT) + restarted.run(1000), `card ${NEXT}`);
  // Nothing shows whether the first modem was reset before its header or after it.
  assert.match(waiting.log.lines.join(), /^error Cannot tell whether the modem was reset/);
  assert.deepEqual(restarted.log.lines, []);
});

Deno.test("after a short ATR, a header on 0.8 waits for a reset's first report", () => {
  const m = rig([], "0.8", hex("3b00"));
  assert.equal(m.header(READ), "status?");
  assert.equal(m.run(15), `card ${READ}`);
  m.answer("aa9000"), m.run(1);
  // A reset just before that answer would not have been reported yet.
  assert.equal(m.header(PIN_TRIES) + m.run(15), `status?card ${PIN_TRIES}`);
});

Deno.test("a reset that trails a header discards the response that was held", () => {
  const m = rig([], "0.8", hex("3b00"));
  m.header("0088000001"), m.run(20), m.data("00"), m.answer("aa9000"), m.run(30);
  m.header("00c0000001"), reset(m);
  assert.equal(m.run(200), "card 00c0000001");
});

Deno.test("a header that overtakes a whole reset replaces the command before it", () => {
  for (const reported of [true, false]) {
    const m = rig();
    m.header(READ), m.header(NEXT);
    assert.equal(m.answer("aa9000") + m.run(100), "");
    if (reported) reset(m);
    assert.equal(m.run(100), `card ${NEXT}`);
    assert.deepEqual(m.lines, ["down", "up"]);
  }
});

Deno.test("a header left over from before a reset never runs", () => {
  const endings = [
    (m) => m.status(IN_RESET) + m.report(UP),
    (m) => m.report(UP) + m.run(50) + reset(m),
    (m) => m.report(UP) + m.run(100) + m.pps(),
    (m) => m.report(UP) + m.run(100) + m.header(READ),
  ];
  for (const generation of ["0.8", "0.9"]) {
    for (const ending of endings) {
      const m = rig([], generation);
      m.report(IN_RESET), m.header(PIN_TRIES);
      assert.doesNotMatch(ending(m) + m.run(5000), /card 0020|modem/);
    }
  }
});

Deno.test("on 0.9, nothing is sent for a command that the card's removal cuts off", () => {
  const [begun, onItsWay] = [rig(), rig()];
  begun.header("0020000101"), begun.t0.setCard(undefined);
  assert.equal(begun.data("31"), "");
  onItsWay.t0.setCard(undefined);
  assert.equal(onItsWay.header(READ) + onItsWay.run(1000, IN_RESET), "status?");
});

Deno.test("a procedure byte that crossed a reset is not sent a second time", () => {
  const m = rig();
  m.header("00a4000402"), reset(m), m.run(30);
  m.header("00a4000402"), m.data("3f00");
  assert.equal(m.run(200), "card 00a40004023f00");
});

Deno.test("a change of speed shows a short reset before its report does", () => {
  const m = rig([], "0.8");
  m.header(READ), m.answer("aa9000"), m.status(UP, 0x96);
  m.header(NEXT), m.answer("bb9000");
  assert.equal(m.status(UP, 0x11), "");
});

Deno.test("a status from the middle of a restart does not make the next speed look like a reset", () => {
  // The board tells of a PPS before it changes its speed, and keeps the old one until its ATR.
  const restarts = [
    [(m) => (m.pps(), m.status(UP, 0x11)), 0x96],
    [(m) => (m.status(IN_RESET), reset(m), m.status(UP, 0x96)), 0x11],
  ];
  for (const [restart, speed] of restarts) {
    const m = rig([], "0.8");
    m.report(UP), m.header(PIN_TRIES), m.status(UP), m.wait(40), restart(m), m.wait(50);
    assert.equal(m.header(READ), `card ${READ}`);
    m.answer("aa9000");
    assert.equal(m.status(UP, speed), "modem b0aa, modem 9000");
  }
});

Deno.test("on 0.7 the card learns of a reset from a poll, or from a PPS", () => {
  for (const show of [(m) => m.run(30, IN_RESET), (m) => m.pps()]) {
    const m = rig([], "0.7");
    m.run(30), m.header(READ), m.answer("aa9000"), m.run(100), show(m);
    assert.equal(m.header(NEXT), `card ${NEXT}`);
    assert.deepEqual(m.lines, ["up", "down", "up"]);
  }
});

Deno.test("a status that is lost holds up neither a header nor an answer for long", () => {
  const m = rig([], "0.8");
  m.report(UP), m.header(READ);
  assert.deepEqual([m.wait(40), m.wait(250)], ["status?", `card ${READ}`]);
  assert.deepEqual([m.answer("6a82"), m.wait(250)], ["status?", "modem 60, modem 6a82"]);
});

Deno.test("a modem that is silent after a reset cut its command short is reset", () => {
  const starts = [
    (m) => (m.header(READ), reset(m), m.answer("aa9000")),
    (m) => (m.header("0020000101"), reset(m), m.data("31")),
    (m) => (m.header(READ), m.report(IN_RESET), m.wait(1e6) + m.report(UP)),
  ];
  for (const start of starts) {
    const m = rig();
    assert.equal(start(m) + m.wait(9999), "");
    assert.deepEqual([m.wait(1), m.wait(1e6)], ["reset the modem", ""]);
  }
});

Deno.test("but not one that shows life, or cannot be waiting", () => {
  const starts = [
    (m) => (m.header(READ), reset(m), m.header(NEXT)),
    (m) => (m.header(READ), reset(m), m.pps()),
    (m) => (m.header(READ), reset(m), m.t0.setCard(undefined)),
    (m) => (m.header(READ), m.answer("aa9000"), reset(m)),
    (m) => (m.header(READ), m.wait(1000), reset(m)),
  ];
  for (const start of starts) {
    const m = rig();
    start(m);
    assert.equal(m.wait(1e6), "");
  }
});

Deno.test("a modem that waited before we came is freed, unless it has been reset since", () => {
  const stale = { kind: "header", header: hex(PIN_TRIES) };
  const [waiting, reported, polled] = [rig([], "0.7"), rig(), rig([], "0.7")];
  for (const m of [waiting, reported, polled]) m.t0.onStale(stale);
  reported.report(UP), polled.run(30, IN_RESET);
  assert.deepEqual([waiting, reported, polled].map((m) => m.run(1000)), [
    "modem 60, modem 6f00",
    "",
    "",
  ]);
});

Deno.test("on 0.8, a header waits for reports that a stall has left unread", () => {
  const m = rig([], "0.8");
  m.report(IN_RESET), m.report(UP), m.stall(100);
  assert.equal(m.header(READ) + reset(m), "status?");
  assert.equal(m.run(200), `card ${READ}`);
});
