import assert from "node:assert/strict";
import { T0 } from "../../../src/frontends/cardem/t0.ts";
import { recordingLog } from "../../support/logs.ts";

const hex = (text) => Uint8Array.fromHex(text);
const UP = { resetActive: false, vccPresent: true, clkActive: true };
const IN_RESET = { ...UP, resetActive: true };

/** Each step returns what came of it: "modem BYTES", "card BYTES" or "status?". */
function rig(rules = []) {
  let out = [], now = 0;
  const pending = [], log = recordingLog();
  const t0 = new T0({
    toBoard: (bytes) => out.push(bytes[1] === 4 ? "status?" : `modem ${bytes.slice(14).toHex()}`),
    toCard: (command, done) => (out.push(`card ${command.toHex()}`), pending.push(done)),
    setLines() {},
    reinsert: () => out.push("reinsert"),
    log,
  }, rules);
  t0.setCard(true);
  const step = (action) => (...args) => (out = [], action(...args), out.join(", "));
  return {
    t0,
    log,
    header: step((text) => t0.onBulk({ kind: "header", header: hex(text) }, now)),
    data: step((text, final = true) => t0.onBulk({ kind: "data", data: hex(text), final }, now)),
    status: step((lines) => t0.onBulk({ kind: "status", lines }, now)),
    lines: step((lines, withheld) => t0.onLines(lines, now, withheld)),
    answer: step((text) => pending.shift()(hex(text))),
    fail: step(() => pending.shift()("cardLost")),
    wait: step((ms) => t0.onTime(now += ms)),
  };
}

Deno.test("a write is collected, in parts too, and a read forwarded at once", () => {
  const m = rig();
  assert.equal(m.header("00d6000003"), "modem d6");
  assert.equal(m.data("aa", false), "");
  assert.equal(m.data("bbcc"), "card 00d6000003aabbcc");
  assert.equal(m.answer("9000"), "modem 9000");
  assert.equal(m.header("00b0000002"), "card 00b0000002");
  assert.equal(m.answer("01029000"), "modem b00102, modem 9000");
  assert.equal(m.header("00d6000000"), "card 00d6000000");
});

Deno.test("data after data is announced, and served here in any portions", () => {
  const m = rig();
  m.header("01a4000401"), m.data("00");
  assert.equal(m.answer("aabbcc9110"), "modem 6103");
  assert.equal(m.header("01c0000000"), "modem 6c03");
  assert.equal(m.header("01c0000001"), "modem c0aa, modem 6102");
  assert.equal(m.header("01c0000002"), "modem c0bbcc, modem 9110");
  assert.equal(m.header("01c0000002"), "card 01c0000002");
});

Deno.test("class A0 is told 9Fxx, and held data does not outlive another command or a reset", () => {
  for (const between of [(m) => (m.header("a0f2000000"), m.answer("6f00")), reset]) {
    const m = rig();
    m.header("a088000001"), m.data("00");
    assert.equal(m.answer("aa9000"), "modem 9f01");
    between(m);
    assert.equal(m.header("a0c0000001"), "card a0c0000001");
  }
});

function reset(m) {
  return m.lines(IN_RESET) + m.lines(UP);
}

Deno.test("data of another length is held, and the retry never reaches the card", () => {
  const m = rig();
  m.header("8055000000");
  assert.equal(m.answer("aabb9000"), "modem 6c02");
  assert.equal(m.header("8055000001"), "modem 6c02");
  assert.equal(m.header("8055000002"), "modem 55aabb, modem 9000");
  assert.equal(m.header("8055000002"), "modem 55");
});

Deno.test("the card's own 6Cxx makes the retry a read, unless the command carried data", () => {
  const m = rig();
  m.header("80ca006600"), m.answer("6c02");
  assert.equal(m.header("80ca006602"), "card 80ca006602");
  m.answer("6a88"), m.header("80ca006601"), m.data("00"), m.answer("6c02");
  assert.equal(m.header("80ca006602"), "modem ca");
});

Deno.test("whatever T=0 cannot carry becomes 6F00", () => {
  const m = rig();
  for (const answer of ["", "90", "00".repeat(257) + "9000", "1234", "6000", "aab000"]) {
    m.header("00b0000001");
    assert.equal(m.answer(answer), "modem 6f00", answer);
  }
  m.header("00b0000001");
  assert.equal(m.fail(), "modem 6f00");
  m.header("00d6000002");
  assert.equal(m.data("aabbcc"), "modem 6f00");
  m.header("00d6000002");
  assert.equal(m.data("aa"), "modem 6f00");
  assert.equal(m.header("0061000002"), "modem 6d00");
  m.t0.setCard(false);
  assert.equal(m.header("00d6000002"), "modem 6f00");
});

Deno.test("a command begun for one card does not reach the next", () => {
  const m = rig();
  m.header("0020000101");
  m.t0.setCard(false), m.t0.setCard(true);
  assert.equal(m.data("31"), "modem 6f00");
});

Deno.test("a reset ends a command silently, and its late answer is not the next one's", () => {
  const m = rig();
  m.header("00d6000001"), reset(m);
  assert.equal(m.data("aa"), "");
  m.header("00b0000001"), reset(m), m.header("00b0000101");
  assert.equal(m.answer("aa9000"), "");
  assert.equal(m.answer("bb9000"), "modem b0bb, modem 9000");
});

Deno.test("a header that overtakes the end of a reset runs once the lines are up", () => {
  for (const learn of [(m) => m.lines(UP), (m) => m.status(UP)]) {
    const m = rig();
    m.lines(IN_RESET), m.wait(50);
    assert.equal(m.header("00b0000001"), "status?");
    assert.equal(learn(m) + m.wait(100), "card 00b0000001");
  }
});

Deno.test("a header that overtakes a whole reset replaces the command before it", () => {
  const m = rig();
  m.header("00b0000001");
  assert.equal(m.header("00b0000101"), "status?");
  assert.equal(m.answer("aa9000") + reset(m), "");
  assert.equal(m.wait(100), "card 00b0000101");
});

Deno.test("a modem that is silent after a reset cut its command short gets its card anew", () => {
  const starts = [
    (m) => (m.header("00b0000001"), reset(m), m.answer("aa9000")),
    (m) => (m.header("0020000101"), reset(m), m.data("31")),
    (m) => (m.header("00b0000001"), m.answer("aa9000"), m.lines(IN_RESET, true), m.lines(UP)),
    (m) => (m.header("00b0000001"), m.lines(IN_RESET), m.wait(1e6) + m.lines(UP)),
  ];
  for (const start of starts) {
    const m = rig();
    assert.equal(start(m) + m.wait(9999), "");
    assert.deepEqual([m.wait(1), m.wait(1e6)], ["reinsert", ""]);
  }
});

Deno.test("but not one that shows life, or cannot be waiting", () => {
  const starts = [
    (m) => (m.header("00b0000001"), reset(m), m.header("00b0000101")),
    (m) => (m.header("00b0000001"), reset(m), m.t0.onBulk({ kind: "pts", request: hex("ff") }, 0)),
    (m) => (m.header("00b0000001"), reset(m), m.t0.setCard(false)),
    (m) => (m.header("00b0000001"), m.answer("aa9000"), reset(m)),
    (m) => (m.header("00b0000001"), m.wait(1000), reset(m)),
  ];
  for (const start of starts) {
    const m = rig();
    start(m);
    assert.equal(m.wait(1e6), "");
  }
});

Deno.test("a header left over from before a reset never runs", () => {
  const endings = [
    (m) => m.status(IN_RESET) + m.lines(UP),
    (m) => m.wait(1000) + m.lines(UP),
    (m) => m.lines(UP) + reset(m),
    (m) => m.lines(UP) + m.header("00b0000001").replace("card 00b0000001", ""),
  ];
  for (const ending of endings) {
    const m = rig();
    m.lines(IN_RESET), m.header("0020000100");
    assert.equal(ending(m) + m.wait(5000), "");
  }
});

Deno.test("a modem that waited before we came is freed, unless it has been reset since", () => {
  const stale = { kind: "header", header: hex("0020000100") };
  const [waiting, wasReset] = [rig(), rig()];
  waiting.t0.onStale(stale, 0), wasReset.t0.onStale(stale, 0), wasReset.lines(UP);
  assert.deepEqual([waiting.wait(1000), wasReset.wait(1000)], ["modem 6f00", ""]);
});

Deno.test("missing data suggests --card-sends for an unknown command, and ends in 6F00", () => {
  for (const giveUp of [(m) => m.wait(1500), reset]) {
    const m = rig();
    m.header("00d6000001"), reset(m), m.header("8055000001"), giveUp(m);
    assert.equal(m.log.lines.length, 1);
    assert.match(m.log.lines[0], /add --card-sends 80:55$/);
  }
  const m = rig();
  m.header("00d6000001");
  assert.deepEqual([m.wait(1500), m.wait(8500)], ["", "modem 6f00"]);
  assert.equal(rig([0x8055]).header("8055000001"), "card 8055000001");
});

Deno.test("a header right behind a reset's start gives a slow modem a second to replace it", () => {
  const [slow, waiting] = [rig(), rig()];
  for (const m of [slow, waiting]) m.lines(IN_RESET), m.header("0020000100"), m.lines(UP);
  assert.equal(slow.wait(900) + slow.header("00b0000001"), "card 00b0000001");
  assert.equal(waiting.wait(1000), "card 0020000100");
});

Deno.test("on firmware that reports no lines, an insertion counts as the modem's reset", () => {
  const [old, recent] = [rig(), rig()];
  for (const m of [old, recent]) m.t0.onStale({ kind: "header", header: hex("00b0000001") }, 0);
  recent.t0.onStale({ kind: "config" }, 0);
  for (const m of [old, recent]) m.t0.setCard(true);
  assert.deepEqual([old.wait(1000), recent.wait(1000)], ["", "modem 6f00"]);
});
