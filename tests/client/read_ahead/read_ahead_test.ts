import assert from "node:assert/strict";
import { SoftCard } from "../../../src/soft_card/soft_card.ts";
import { MAX_ENTRIES, NgramModel } from "../../../src/client/read_ahead/ngram_model.ts";
import { hex, Rig, scriptedCard } from "./rig.ts";

const USIM = "00a4040c07a0000000871002", MF = "00a4000c023f00", ADF = "00a4000c027fff";
const select = (id) => `00a4000c02${id}`;
const record = (number) => `00b2${Uint8Array.of(number).toHex()}041c`;
const READ = "00b0000002", WRITE = "00d6000002aabb", STATUS = "80f2000c00";
const VISITS = [select("6f7e"), READ, select("6f7b"), READ, select("6f40"), record(1), record(2)];
const agreeable = () => scriptedCard(() => "9000");

/** A rig that has seen these commands once, and was reset since. */
function taught(commands, card = new SoftCard()) {
  const rig = new Rig(card);
  rig.play(...commands, STATUS);
  rig.reset();
  return rig;
}

Deno.test("a learnt order goes ahead, SELECTs too, and each answer is used once", () => {
  const rig = taught([USIM, ...VISITS]);
  assert.deepEqual(rig.play(USIM), [USIM]);
  assert.deepEqual(rig.play(VISITS[0]), VISITS);
  assert.deepEqual(rig.play(...VISITS.slice(1)), []);
  assert.deepEqual(rig.play(record(2)), [record(2)]);
  assert.deepEqual(rig.counters, { hits: 6, misses: 0 });
});

Deno.test("a command that the rules forbid never goes ahead, nor does anything behind it", () => {
  const forbidden = `
    00b0800009 00b09f0009 00b0a70009 a0b0870009 a0b2010c05 00b201fc05 00b2000c05 00b2010a05
    00d6870001aa 80e2910003bf2d00 80caff4000 8076000004001e001e 00b2000205 00b2000405 0cb0000009 10b0000009 80b0000009 ${WRITE}
    002000010131 0012000005 ${USIM} 00a40904026f07 00a4030400 0ca40004026f07 00a4004c026f07
    00a4000c027ff0 00a2010402ff31 00a2010e01ff 00a2000401ff 00a20106030400ff 0088008101aa`;
  for (const command of forbidden.trim().split(/\s+/)) {
    const rig = taught([MF, READ, command, "00c0000003", READ], agreeable());
    assert.deepEqual(rig.play(MF, READ), [MF, READ], command);
    assert.deepEqual(rig.play(command, "00c0000003"), [command, "00c0000003"], command);
  }
  assert.deepEqual(taught([MF, "01b0000009"], agreeable()).play(MF), [MF]);
});

Deno.test("after a miss a write waits until the card is back, and a read follows at once", () => {
  for (const [stray, atOnce] of [[WRITE, []], ["00b0000001", ["00b0000001"]]] as const) {
    const rig = taught([USIM, ...VISITS]);
    rig.play(USIM, VISITS[0], READ);
    rig.sent = [];
    rig.readAhead.transmit(hex(stray), () => {});
    assert.deepEqual(rig.sent, [ADF, VISITS[0], READ, ...atOnce]);
    rig.wait(500);
    assert.deepEqual(rig.sent, [ADF, VISITS[0], READ, stray]);
  }
});

Deno.test("a card that cannot be put back fails the command, and gets no more SELECTs ahead", () => {
  for (const stray of [WRITE, "00b0000001"]) {
    const model = new NgramModel();
    const card = scriptedCard((command) => command === ADF ? "6a82" : "9000");
    const rig = new Rig(card, model);
    rig.play(USIM, ...VISITS), rig.reset(), rig.play(USIM, VISITS[0]);
    assert.equal(rig.ask(stray), "cardLost");
    rig.wait(500);
    assert.ok(!rig.sent.includes(WRITE));
    assert.equal(rig.reinsertions.length, 1);
    assert.match(rig.reinsertions[0], /00a4000c027fff now ends in 6a82, not success/);

    const inOtherSlot = new Rig(card, model);
    assert.deepEqual(inOtherSlot.play(USIM, ...VISITS.slice(0, 4)), [USIM, ...VISITS.slice(0, 4)]);
    assert.deepEqual(inOtherSlot.play(...VISITS.slice(4, 6)), VISITS.slice(4));
    assert.deepEqual(new Rig(card, model, "B1:1").play(USIM, VISITS[0]), [USIM, ...VISITS]);
  }
});

Deno.test("a card that refuses a class has not moved, and is not inserted anew", () => {
  const rig = taught([MF, ...VISITS], agreeable());
  rig.insert(scriptedCard((command) => command.startsWith("a0") ? "9f16" : "6e00"), "B1:1");
  rig.ask(MF);
  assert.equal(rig.ask("a0a40000023f00"), "9f16");
  assert.deepEqual([rig.counters.misses > 2, rig.reinsertions], [true, []]);
});

Deno.test("putting a card back starts at the MF also when the last SELECT was in a refused class", () => {
  const start = [select("5f3b"), select("7f10"), select("5f3b"), "a0a40000027f20"];
  const rig = taught([...start, "a0a40000026f07", "a0b0000009"], agreeable());
  const inDirectory = { "3f00": "3f00", "3f00 7f10": "7f10", "7f10 5f3b": "5f3b" };
  let directory = "3f00";
  const card = scriptedCard((command) => {
    if (command.startsWith("a0")) return "6e00";
    const id = command.slice(10), found = inDirectory[id] ?? inDirectory[`${directory} ${id}`];
    directory = found ?? directory;
    return found ? "9000" : "6a82";
  });
  rig.insert(card, "B1:0");
  rig.play(...start);
  assert.deepEqual(rig.play(WRITE), [MF, ...start, WRITE]);
  assert.deepEqual([directory, rig.reinsertions], ["5f3b", []]);
});

Deno.test("a file that another channel has deactivated does not cost the modem its card", () => {
  const DEACTIVATE = "01040000026f7e", STRAY = "00b0000001";
  let isActive = true;
  const card = scriptedCard((command) => {
    if (command === DEACTIVATE) isActive = false;
    return command === select("6f7e") && !isActive ? "6283" : "9000";
  });
  const start = [USIM, select("6f7e"), DEACTIVATE, READ];
  const rig = taught([...start, ...VISITS.slice(2)], card);
  isActive = true;
  rig.play(...start);
  assert.deepEqual([rig.ask(STRAY), rig.reinsertions], ["9000", []]);
});

Deno.test("only reads go ahead while the position cannot be rebuilt", () => {
  const READS = [record(1), record(2)];
  const cases = [
    // What spoils the position, and what brings it back.
    [["00d68b0001aa"], [select("6f40")]],
    [["00d68b0001aa"], ["00b0870009"]],
    [["00b0870009", "002000010131"], [select("6f40")]],
    [["81e2910003bf3100", select("6f40")], [MF]],
    [["80760100080000000000000001", MF, USIM], undefined],
    [["00b200021c"], [select("6f40")]],
    [["8032000003000001"], [select("6f40")]],
    [["00a2010401ff", "00dc010401aa"], [select("6f40")]],
    [["00ee000000", select("6f40")], [MF]],
    [["00a4040c05a000000559", MF], [USIM]],
    [["002000810135", MF, USIM], undefined],
    [["a02000020135", MF, USIM], undefined],
    [Array(17).fill(select("7f10")), [MF]],
  ];
  for (const [spoils, mends] of cases) {
    const ahead = (before) => {
      const rig = taught([USIM, ...before, ...READS, ...VISITS], agreeable());
      return rig.play(USIM, ...before, READS[0]).filter((command) => !before.includes(command));
    };
    // Only SELECTs that went ahead while the route was still short may follow a long one.
    if (spoils.length < 17) assert.deepEqual(ahead(spoils).slice(-2), READS, spoils[0]);
    else assert.ok(!ahead([...spoils, STATUS]).includes(VISITS[0]));
    if (mends) assert.ok(ahead([...spoils, ...mends]).includes(VISITS[0]), spoils[0]);
  }
});

Deno.test("a card that was inserted but not reset has no position until an absolute SELECT", () => {
  const rig = taught(VISITS, agreeable());
  rig.readAhead.setCard({ key: "B1:0", atr: hex("3b00") });
  assert.deepEqual(rig.play(VISITS[0]), [VISITS[0]]);
  rig.reset();
  assert.ok(rig.play(VISITS[0]).includes(VISITS[2]));
});

Deno.test("a card that is shown with a stand-in ATR gets no SELECT ahead", () => {
  const rig = taught(VISITS, agreeable());
  rig.readAhead.setCard({ key: "B1:0", atr: hex("3b00"), isProvisional: true });
  rig.reset();
  assert.deepEqual(rig.play(...VISITS.slice(0, 2)), VISITS.slice(0, 2));
});

Deno.test("a file that calls itself a directory stays in the route, whatever its id", () => {
  const [odd, fetch] = ["00a40004026f10", "00c0000006"];
  const card = scriptedCard((command) =>
    ({ [odd]: "6106", [fetch]: "6204820278219000" })[command] ?? "9000"
  );
  const rig = taught([MF, odd, fetch, ...VISITS], card);
  rig.play(MF, odd, fetch, VISITS[0]);
  assert.deepEqual(rig.play(WRITE), [MF, odd, VISITS[0], WRITE]);
});

Deno.test("a stray, a reset or a second's wait drops all that went ahead", () => {
  for (const spoil of [(rig) => rig.ask(STATUS), (rig) => rig.reset(), (rig) => rig.wait(1200)]) {
    const rig = taught([MF, select("2fe2"), READ]);
    rig.play(MF, select("2fe2"));
    spoil(rig);
    assert.deepEqual([rig.play(READ), rig.counters.misses], [[READ], 1]);
  }
});

Deno.test("neither a pause nor a polled file is read ahead into", () => {
  const rig = new Rig(agreeable());
  rig.play(MF, READ), rig.wait(2000), rig.play(...VISITS), rig.reset();
  assert.deepEqual(rig.play(MF), [MF, READ]);
  rig.play(...Array(9).fill(READ));
  assert.deepEqual(rig.play(READ), [READ]);
});

Deno.test("the window covers the round trip, stops at 64, and shrinks after a miss", () => {
  const records = Array.from({ length: 200 }, (_, i) => record(i + 1));
  for (const [roundTripMs, least, most] of [[20, 5, 9], [100, 21, 25], [900, 64, 64]]) {
    const rig = Object.assign(taught([MF, ...records], agreeable()), { roundTripMs });
    rig.play(MF, MF, MF), rig.reset();
    rig.play(MF, STATUS, MF, ...records), rig.reset(), rig.play(MF, ...records), rig.reset();
    const ahead = rig.play(MF, ...records.slice(0, 100)).length - 101;
    assert.ok(ahead >= least && ahead <= most, `${ahead} at ${roundTripMs} ms`);
    rig.ask(STATUS), rig.reset();
    assert.ok(rig.play(MF).length - 1 <= Math.max(most / 4 + 1, 2));
  }
});

Deno.test("on a fast link no SELECT goes ahead", () => {
  const rig = Object.assign(new Rig(new SoftCard()), { roundTripMs: 1 });
  rig.play(USIM, ...VISITS), rig.reset();
  assert.deepEqual(rig.play(USIM, VISITS[0]), [USIM, VISITS[0], READ]);
});

Deno.test("a card's own order comes first, then that of its ATR, then the latest", () => {
  const rig = new Rig(agreeable());
  const insert = (key, atr) => rig.insert({ ...agreeable(), atr: hex(atr) }, key);
  const cards = [["a", "3b01"], ["b", "3b01"], ["c", "3b02"]];
  cards.forEach(([key, atr], i) => (insert(key, atr), rig.play(MF, record(i + 1), STATUS)));
  for (const [key, atr, expected] of [["a", "3b01", 1], ["d", "3b01", 2], ["e", "3b03", 3]]) {
    insert(key, atr);
    assert.deepEqual(rig.play(MF), [MF, record(expected)]);
  }
});

Deno.test("commands that do not wait for each other are answered in order, or fail in a reset", () => {
  const rig = taught([USIM, ...VISITS]);
  const outcomes = [];
  const queue = (...commands) =>
    commands.forEach((command) =>
      rig.readAhead.transmit(hex(command), (got) => outcomes.push(got.toHex?.() ?? got))
    );
  queue(USIM, VISITS[0], WRITE, READ);
  rig.wait(2000);
  assert.deepEqual(outcomes.splice(0), ["9000", "9000", "9000", "aabb9000"]);
  queue(...Array(65).fill(WRITE));
  rig.reset();
  assert.deepEqual(outcomes, ["tooMany", ...Array(64).fill("reset")]);
});

Deno.test("a write that waits for the card to be put back is never sent after a reset", () => {
  const rig = taught([USIM, ...VISITS]);
  rig.play(USIM, VISITS[0]);
  const outcomes = [];
  rig.readAhead.transmit(hex(WRITE), (outcome) => outcomes.push(outcome));
  // The answers are already on their way up when the reset comes.
  rig.readAhead.reset();
  rig.wait(500);
  assert.deepEqual([outcomes, rig.sent.includes(WRITE)], [["reset"], false]);
});

Deno.test("what is learnt is bounded, and the oldest goes first", () => {
  const model = new NgramModel();
  const rig = new Rig(agreeable(), model);
  rig.play(MF, record(1), STATUS);
  for (let i = 0; i < 2500; i++) rig.ask(`00b0${i.toString(16).padStart(4, "0")}01`);
  assert.ok(model.entries.size <= MAX_ENTRIES && model.entries.size > MAX_ENTRIES * 0.9);
  rig.reset();
  assert.deepEqual(rig.play(MF), [MF]);
});
