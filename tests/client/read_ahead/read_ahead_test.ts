import assert from "node:assert/strict";
import fc from "fast-check";
import { SoftCard } from "../../../src/backend/card/soft_card.ts";
import { ReadAhead } from "../../../src/client/read_ahead/read_ahead.ts";
import { check } from "../../support/property.ts";

const USIM = "00a4040c07a0000000871002";
const hex = (text) => Uint8Array.fromHex(text);

/** Read-ahead in front of `answer`. Answers come when the modem must wait, or on settle(). */
function rig(answer = (command) => command.startsWith("00a4") ? "6103" : "9000") {
  const owed = [];
  const state = { now: 0, sent: [] };
  const readAhead = new ReadAhead((command, done) => {
    state.sent.push(command.toHex());
    owed.push(done.bind(null, hex(answer(command.toHex()))));
  }, () => state.now);
  readAhead.setCard("first");
  const ask = (command) => {
    let response;
    readAhead.transmit(hex(command), (outcome) => response = outcome.toHex());
    while (response === undefined) owed.shift()();
    return response;
  };
  return Object.assign(state, {
    readAhead,
    ask,
    settle: () => owed.splice(0).forEach((deliver) => deliver()),
    /** What reaches the card while the modem sends these. */
    play: (...commands) => (state.sent = [], commands.forEach(ask), state.sent),
  });
}

const SELECT = "00a40004026f07", FCP = "00c0000003", READ = "00b0000009", RECORD = "00b2010405";
const OTHER = "80f2000c00";

Deno.test("a learnt order is sent behind its SELECT, and each answer is used once", () => {
  const r = rig();
  r.play(SELECT, FCP, READ, RECORD, OTHER);
  r.readAhead.reset();
  assert.deepEqual(r.play(SELECT), [SELECT, FCP, READ, RECORD]);
  assert.deepEqual(r.play(FCP, READ, RECORD), []);
  assert.deepEqual(r.play(RECORD), [RECORD]);
  assert.deepEqual(r.readAhead.counters, { hits: 3, misses: 0 });
});

Deno.test("nothing that could change the card is sent ahead, nor behind such a command", () => {
  const unsafe = [
    "00b0870009",
    "00b2010c05",
    "00b2000205",
    "00b2000405",
    "0cb0000009",
    "01b0000009",
  ]
    .concat("80b0000009", "00d6000001aa", "002000010131", "00a40004026f08", "0012000005");
  for (const command of unsafe) {
    const r = rig();
    r.play(SELECT, command, OTHER);
    assert.deepEqual(r.play(SELECT), [SELECT], command);
  }
  for (
    const start of [
      USIM,
      "00a40904026f07",
      "00a4030400",
      "0ca40004026f07",
      "0088008101aa",
      "00b2000205",
    ]
  ) {
    const r = rig();
    r.play(start, FCP, OTHER, start, READ, OTHER);
    assert.deepEqual(r.play(start), [start], start);
  }
  const r = rig();
  r.play(SELECT, READ, FCP, OTHER);
  assert.deepEqual(r.play(SELECT), [SELECT, READ]);
});

Deno.test("a chain is at most 16 long, and a polled file is not read in circles", () => {
  const r = rig();
  const records = Array.from({ length: 30 }, (_, i) => `00b2${Uint8Array.of(i + 1).toHex()}0405`);
  r.play(SELECT, ...records, OTHER);
  assert.equal(r.play(SELECT).length, 17);
  r.play(READ, READ, READ, OTHER);
  assert.deepEqual(r.play(READ), [READ]);
});

Deno.test("a stray, a reset or a second's wait drops the chain; another card, what was learnt", () => {
  const spoilers = [(r) => r.ask(OTHER), (r) => r.readAhead.reset(), (r) => r.now += 1001];
  for (const spoil of spoilers) {
    const r = rig();
    r.play(SELECT, FCP, READ, OTHER, SELECT, FCP), r.settle(), spoil(r);
    assert.deepEqual([r.play(READ), r.readAhead.counters.misses], [[READ], 1]);
  }
  const r = rig();
  r.play(SELECT, FCP, OTHER), r.readAhead.setCard("first");
  assert.equal(r.play(SELECT).length, 2);
  r.readAhead.setCard("second");
  assert.equal(r.play(SELECT).length, 1);
});

Deno.test("a pending response that a dropped chain used up is brought back, and only then", () => {
  const r = rig((command) => ({ [SELECT]: "6103", [FCP]: "6c04" })[command] ?? "9000");
  r.play(SELECT, FCP, READ, OTHER, SELECT, FCP);
  assert.deepEqual(r.play("00c0000004"), [SELECT, FCP, "00c0000004"]);
  const finished = rig();
  finished.play(SELECT, FCP, READ, OTHER, SELECT, FCP);
  assert.deepEqual(finished.play("00c0000004"), ["00c0000004"]);
});

Deno.test("only the latest 1,024 steps are remembered", () => {
  const r = rig();
  r.play(SELECT, FCP, OTHER);
  for (let i = 0; i < 1100; i++) r.ask(`00b0${i.toString(16).padStart(4, "0")}01`);
  assert.deepEqual(r.play(SELECT), [SELECT]);
});

// "c0" stands for a GET RESPONSE of the length that this channel was last told.
const READS = ["b0000004", "b0000202", "b00000ff", "b201041c", "b202041c", "b2010403", "b2010400"];
const ANY = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(...READS, "c0", "c0", "c0000005", "c0000000") },
  fc.constantFrom(
    "b200021c",
    "b200041c",
    "b200031c",
    "b08b0004",
    "b201e403",
    "d6000002",
    "dc01041c",
  ),
  fc.constantFrom("dc000303", "a40004023f00", "a40004025f3b", "a4030400", "a4000c027fff"),
  fc.constantFrom(
    "200001083030303030303030",
    "20000100",
    "70000001",
    "70800100",
    "a4040407a0000000871002",
  ),
);
const SELECTS = ["6f7e", "6f7b", "6f40", "6f39", "4f20", "6f99"]
  .flatMap((id) => [`a4000402${id}`, `a4000c02${id}`, `a40804047fff${id}`]);
const channel = fc.constantFrom(0, 0, 0, 1);
const visit = fc.tuple(
  channel,
  fc.constantFrom(...SELECTS),
  fc.boolean(),
  fc.array(ANY, { maxLength: 4 }),
)
  .map(([on, select, fcp, rest]) =>
    [select, ...fcp ? ["c0"] : [], ...rest].map((c) => `0${on}${c}`)
  );
const stray = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(channel, ANY).map(([on, command]) => `0${on}${command}`) },
  fc.constantFrom("reset", "wait", "settle", "skip"),
);
/** One routine, played several times, each with strays of its own. */
const scripts = fc.tuple(
  fc.array(visit, { minLength: 1, maxLength: 6 }).map((visits) => visits.flat()),
  fc.array(fc.array(fc.tuple(fc.nat(), stray), { maxLength: 3 }), { minLength: 2, maxLength: 5 }),
).map(([routine, rounds]) =>
  rounds.flatMap((strays) => {
    const steps = [...routine];
    for (const [at, step] of strays) {
      steps.splice(at % steps.length, ...step === "skip" && steps.length > 1 ? [1] : [0, step]);
    }
    return steps.filter((step) => step !== "skip");
  })
);

Deno.test("a card behind read-ahead answers, and ends up, exactly as one without", () => {
  const totals = { hits: 0, misses: 0 };
  check(
    fc.property(scripts, (script) => {
      const [direct, behind] = [new SoftCard(), new SoftCard()];
      const r = rig((command) => behind.transmit(hex(command)).toHex());
      const told = {};
      let content = 0;
      const both = (step) => {
        let command = step.length === 4 ? `${step}0000${told[step.slice(0, 2)] ?? "00"}` : step;
        // Every update writes something new.
        if (/^0.d[6c]/.test(command)) {
          command += new Uint8Array(hex(command)[4]).fill(++content).toHex();
        }
        const expected = direct.transmit(hex(command)).toHex();
        assert.equal(r.ask(command), expected, command);
        told[step.slice(0, 2)] = expected.match(/6[1c](..)$/)?.[1];
      };
      const start = () => [USIM, "0070000001", "01" + USIM.slice(2)].forEach(both);
      start();
      for (const step of script) {
        if (step === "wait") r.now += 1500;
        else if (step === "settle") r.settle();
        else if (step !== "reset") both(step);
        else r.readAhead.reset(), direct.reset(), behind.reset(), start();
      }
      // What is pending shows only through GET RESPONSE, so ask for it.
      ["00c0", "01c0"].forEach(both);
      const lasting = (card) => ({ ...card.snapshot(), pending: null });
      assert.deepEqual(lasting(behind), lasting(direct));
      totals.hits += r.readAhead.counters.hits;
      totals.misses += r.readAhead.counters.misses;
    }),
    1500,
  );
  assert.ok(totals.hits > 1000 && totals.misses > 200, JSON.stringify(totals));
});
