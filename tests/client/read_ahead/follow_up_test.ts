import assert from "node:assert/strict";
import fc from "fast-check";
import { FollowUps } from "../../../src/bankd/follow_ups.ts";
import { ReadAhead } from "../../../src/client/read_ahead/read_ahead.ts";
import { SoftCard } from "../../../src/soft_card/soft_card.ts";
import { fileByFileStartUp } from "../../support/phone.ts";
import { check, mutated } from "../../support/property.ts";
import { TraceCard } from "../../support/trace_card.ts";
import { hex, Rig } from "./rig.ts";

const USIM = "00a4040c07a0000000871002";

/** The follow-ups of the last of these commands, without a limit. */
function followUpsOf(card, ...commands: string[]) {
  const followUps = new FollowUps();
  const run = (command) => followUps.after(command, card.transmit(command));
  const found = [];
  for (let next = commands.map(hex).map(run).at(-1); next; next = run(next)) {
    found.push(next.toHex());
  }
  return found.join(" ");
}

Deno.test("a SELECT is followed up with its response, and then the content that this describes", () => {
  const of = (...commands) => followUpsOf(new SoftCard(), ...commands);
  assert.match(of("00a40804022fe2"), /^00c00000.. 00b000000a$/);
  assert.match(of("00a40804022f00"), /^00c00000.. 00b2010426 00b2020426$/);
  assert.match(of("a0a40000027f10", "a0a40000026f40"), /^a0c000000f a0b201041c a0b202041c$/);
  assert.match(of("00a40004023f00"), /^00c00000..$/);
  assert.equal(of(USIM, "00b2010c04"), "00b2020404 00b2030404");
  const trace = fileByFileStartUp();
  const long = followUpsOf(new TraceCard(trace), trace.steps[0].command, "00a40804047fff6f61");
  assert.match(long, /^00c00000.. 00b00000ff 00b000fff5$/);
});

Deno.test("nothing follows up a refusal, or a command that may not go ahead", () => {
  const withData = [
    "00a4040407a0000000871002",
    "00a40904022fe2",
    "8032000003000001",
    "00a2010401aa",
  ];
  for (const command of withData) {
    const followUps = new FollowUps();
    assert.equal(followUps.after(hex(command), hex("6110")), undefined, command);
    assert.equal(
      followUps.after(hex("00c0000008"), hex("00000000000000006108")),
      undefined,
      command,
    );
  }
  assert.equal(followUpsOf(new SoftCard(), "00a40804022f99"), "");
});

Deno.test("whatever a card answers, a follow-up is a plain read or GET RESPONSE of the same class", () => {
  const samples = (...texts) => mutated(fc.constantFrom(...texts.map(hex)));
  const command = samples(
    "01a40804022fe2",
    "01c0000010",
    "01b07f80ff",
    "01b2fd0410",
    "01b08700ff",
    "01b2010c10",
  );
  const response = samples("6110", "9000", "6208820241218002ffff9000", "6207820542210010ff9000");
  check(fc.property(fc.array(fc.tuple(command, response)), (steps) => {
    const followUps = new FollowUps();
    for (const [command, response] of steps) {
      if (command.length < 5 || response.length < 2) continue;
      const next = followUps.after(command, response)?.toHex();
      const cla = command.toHex().slice(0, 2);
      if (next) assert.match(next, new RegExp(`^${cla}(c00000|b0[0-7]...|b2(?!00)..04)..$`));
    }
  }));
});

/** Commands at the card for each of the modem's, when it sends those of `fileByFileStartUp` that match. */
function cost(rig: Rig, pattern: RegExp, files = fileByFileStartUp()) {
  const commands = files.steps.map(({ command }) => command).filter((command) =>
    pattern.test(command)
  );
  const { hits } = rig.counters;
  return {
    perCommand: rig.play(...commands).length / commands.length,
    hits: rig.counters.hits - hits,
  };
}
const farRig = (settings = {}) =>
  Object.assign(new Rig(new TraceCard(fileByFileStartUp())), { followsUp: true }, settings);

Deno.test("follow-ups stop while the modem leaves them unused, and come back when it would use them", () => {
  for (const used of [/^00a4/, /^00(a4|c0)/]) {
    const rig = farRig();
    const trace = fileByFileStartUp();
    const half = trace.steps.findIndex(({ command }, i) =>
      i > trace.steps.length / 2 && /^00a4/.test(command)
    );
    const halves = [trace.steps.slice(0, half), trace.steps.slice(half)].map((steps) => ({
      steps,
    }));
    cost(rig, used, { steps: halves[0].steps.slice(0, -20) });
    assert.equal(cost(rig, used, { steps: halves[0].steps.slice(-20) }).perCommand, 1);
    assert.ok(cost(rig, /./, halves[1]).hits > 0.5 * halves[1].steps.length);
  }
});

Deno.test("follow-ups stop when the card is slower than the link", () => {
  const sent = (settings) =>
    cost(farRig(settings), /./).hits - cost(farRig({ ...settings, followsUp: false }), /./).hits;
  assert.ok(sent({ roundTripMs: 30, cardMs: 5 }) > 100);
  assert.ok(sent({ roundTripMs: 30, cardMs: 50 }) < 10);
});

Deno.test("a bankd that follows up against the rules loses the card, and the modem gets no answer", () => {
  for (const followUp of ["00d6000000", "00b0870009", "01b0000001", "00a4000000"]) {
    const [tickets, reasons, outcomes] = [[], [], []];
    const readAhead = new ReadAhead({
      send: (_command, done) => tickets.push(done),
      followsUp: () => true,
      reinsert: (reason) => reasons.push(reason),
      now: () => 0,
    });
    readAhead.setCard({ key: "B1:0", atr: hex("3b00") });
    readAhead.transmit(hex("00b0000001"), (outcome) => outcomes.push(outcome));
    tickets[0](hex("019000"), hex(followUp));
    assert.deepEqual([outcomes, reasons], [["cardLost"], [
      `the bankd follows up with ${followUp}, against the rules`,
    ]]);
  }
});
