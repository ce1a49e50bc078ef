// What the client learns of commands that are not in its table.
import assert from "node:assert/strict";
import { Directions, MAX_LEARNT } from "../../../src/frontends/cardem/directions.ts";
import { recordingLog } from "../../support/logs.ts";
import { hex, IN_RESET, reset, t0Rig as rig, UP } from "./t0_rig.ts";

const UNKNOWN = "8055000002";
const learnings = (m) => m.log.lines.filter((line) => /Learnt/.test(line));

function afterSilence() {
  const m = rig();
  assert.deepEqual([m.header(UNKNOWN), m.run(10_000)], ["modem 55", "reset the modem"]);
  return m;
}

Deno.test("an unknown command whose data never comes is a read from then on", () => {
  const m = afterSilence();
  for (const header of [UNKNOWN, "8055123402"]) {
    assert.equal(m.header(header), `card ${header}`);
    assert.equal(m.answer("aabb9000"), "modem 55aabb, modem 9000");
  }
  assert.deepEqual(learnings(m), [
    "notice Learnt that the command 80:55 gets its data from the card",
  ]);
  assert.equal(m.header("8155000002"), "modem 55");
});

Deno.test("but not after a reset or a loss of power, reported or not, nor a known write", () => {
  const off = { ...UP, vccPresent: false };
  const silences = [
    [UNKNOWN, (m) => (m.run(9000), reset(m))],
    [UNKNOWN, (m) => (m.run(2000), m.report(off), m.run(20_000, off), m.report(UP))],
    [UNKNOWN, (m) => m.run(10_000, off)],
    [UNKNOWN, (m) => m.run(10_000, IN_RESET)],
    [UNKNOWN, (m) => (m.wait(1500), m.wait(8500), m.wait(250))],
    [UNKNOWN, (m) => (m.data("aa", false), m.run(10_000))],
    ["00d6000002", (m) => m.run(10_000)],
  ];
  for (const [header, silence] of silences) {
    const m = rig();
    m.header(header), silence(m), m.run(100);
    assert.equal(m.header(header), `modem ${header.slice(2, 4)}`, String(silence));
  }
});

Deno.test("a modem that gives up by itself teaches it the third time in a row", () => {
  const giveUp = (m, ms) => m.header(UNKNOWN) + m.run(ms) + reset(m) + m.run(50);
  const [patient, hasty, mixed] = [rig(), rig(), rig()];
  for (let time = 0; time < 3; time++) {
    assert.equal(giveUp(patient, 930), "modem 55");
    giveUp(hasty, 100), giveUp(mixed, 930);
    mixed.header(UNKNOWN), mixed.data("aabb"), mixed.answer("9000");
  }
  assert.deepEqual([patient, hasty, mixed].map((m) => m.header(UNKNOWN)), [
    `card ${UNKNOWN}`,
    "modem 55",
    "modem 55",
  ]);
});

Deno.test("it is unlearnt if the card behaves as if data were missing", () => {
  const isKept = { "6700": false, "9000": false, "6f00": false, "6a82": true, "6c04": true };
  for (const [answer, kept] of Object.entries(isKept)) {
    const m = afterSilence();
    m.header(UNKNOWN), m.answer(answer);
    assert.equal(m.header("8055000102"), kept ? "card 8055000102" : "modem 55", answer);
  }
});

Deno.test("only so many are remembered, and the user's own are never forgotten", () => {
  const directions = new Directions([0x8055], recordingLog());
  const header = (cla) => Uint8Array.of(cla, 0x57, 0, 0, 1);
  for (let cla = 0; cla <= MAX_LEARNT; cla++) directions.onSilence(header(cla), "timeout");
  directions.onOutcome(hex(UNKNOWN), hex("6700"));
  assert.deepEqual(
    [header(0), header(1), hex(UNKNOWN)].map((each) => directions.cardSends(each)),
    [false, true, true],
  );
});
