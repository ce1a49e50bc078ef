// Scripts for a modem that has habits and strays from them, and their replay on twin cards: one
// wired to the modem, the other behind read-ahead.

import assert from "node:assert/strict";
import fc from "fast-check";
import { hex, Rig } from "./rig.ts";

const USIM = "a4040407a0000000871002";
const PIN2 = "2000810835363738ffffffff";
const oneOf = (list: string) => fc.constantFrom(...list.trim().split(/\s+/));
const weighted = (...choices) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

// Commands lack their class byte. "c0" is a GET RESPONSE of the length that the channel was told,
// and an update gets data that is new, or now and then empty.
const SELECT = fc.tuple(
  fc.constantFrom("04", "04", "0c"),
  weighted(
    [4, oneOf("6f40 6f40 6f42 6f39 6f7e 6f56 6f07 6f3a 4f20 2f05 2f00 6f99")],
    [2, oneOf("3f00 7fff 7f10 5f3b 7f20 7f99 7ff0")],
    [3, oneOf("7fff6f40 7f106f40 7fff6f42 7fff6f39 7fff6f7e 7f206f7e 7fff5f3b4f20 7f106f99")],
    [1, oneOf("7fff6f56 7fff5f3b 7f996f40 7fff5f3b4f99")],
  ),
).map(([p2, name]) => `a4${name.length > 4 ? "08" : "00"}${p2}0${name.length / 2}${name}`);
const READ = oneOf("b0000004 b0000202 b00000ff b0000001 b201041c b202041c b2010403 b2010428");
const SEARCH = oneOf("a2010401ff a2020402ffff a2020501ff a201040100");
const FETCH = oneOf("c0 c0 c0000005 c0000000");
const WRITE = oneOf("d6000002 d6000001 dc01041c dc02041c dc010428 dc00041c dc00021c dc000303");
const OTHER = oneOf(`
  b200021c b200041c b200031c b08b0004 b201e403 d68b0002 a2000401ff a201040101 a201e40100
  a4030400 a40904026f40 a40104025f3b ${USIM} a4044c07a0000000871002 a4040c05a000000559
  2000010831323334ffffffff 2000010830303030ffffffff 2800010831323334ffffffff 20008100 ${PIN2}
  70000001 70800100 ee000000 +f2000c00 +f2000000 +32000003000001 +1000000101
`);
const ANY = weighted([4, READ], [2, SEARCH], [2, FETCH], [3, WRITE], [2, OTHER], [2, SELECT]);

const channel = fc.constantFrom(0, 0, 0, 0, 0, 1);
const on = (channel, command) =>
  command.startsWith("+") ? `8${channel}${command.slice(1)}` : `0${channel}${command}`;
const inVisit = weighted([8, READ], [4, SEARCH], [2, FETCH], [1, WRITE], [1, OTHER]);
const visit = fc.tuple(channel, SELECT, fc.boolean(), fc.array(inVisit, { maxLength: 3 }))
  .map(([channel, select, fetches, rest]) =>
    [select, ...fetches ? ["c0"] : [], ...rest].map((command) => on(channel, command))
  );
/** Writes that change what a search finds or where the record pointer is, each with a read behind. */
const store = oneOf(`
  00a4080c047fff6f40,00a2010401ff,00dc01041c,00b201041c 00a4080c047fff6f40,00dc00021c,00b201041c
  00a4080c047fff6f39,8032000003000001,00b2010403 00a4080c047fff6f39,00dc000303,00b2010403
`).map((commands) => commands.split(","));
const stray = weighted(
  [8, fc.tuple(channel, ANY).map(([channel, command]) => on(channel, command))],
  [3, oneOf("reset pause settle skip skip toolkit")],
  [1, oneOf("a0a40000026f7e a0c000000f a0d6000002")],
);
const round = fc.record({
  resets: fc.boolean(),
  strays: fc.array(fc.tuple(fc.nat(99), stray), { maxLength: 3 }),
});

/** One routine, played several times, each with strays of its own. */
export const scripts = fc.tuple(
  fc.array(weighted([6, visit], [1, store]), { minLength: 2, maxLength: 8 }).map((visits) =>
    visits.flat()
  ),
  fc.array(round, { minLength: 3, maxLength: 6 }),
).map(([routine, rounds]) =>
  rounds.flatMap(({ resets, strays }) => {
    const steps = [...routine];
    for (const [at, step] of strays) {
      steps.splice(at % (steps.length + 1), ...step === "skip" ? [1] : [0, step]);
    }
    return resets ? ["reset", ...steps] : steps;
  })
);

/** The spec of what may go ahead, written apart from the code that it checks. */
const LISTED = /^(0[0-3]|a0)(a40[08]|b0[0-7]|b2(?!00)..04|a2(?!00)..0[45]..(00|ff)+$|c0)/;

/**
 * Plays a script on two like cards. Every answer must be the same, and every command that is not
 * listed must reach both once, and find the same `snapshot()`, where the cards offer one.
 */
export function compareTwins(script: string[], direct, behind, roundTripMs = 100) {
  let toolkitWaits = false;
  const watched = (card, met) => ({
    atr: card.atr,
    reset: () => card.reset(),
    transmit(command) {
      if (!LISTED.test(command.toHex())) met.push([command.toHex(), card.snapshot?.()]);
      const response = card.transmit(command).toHex();
      return hex(toolkitWaits ? response.replace(/9000$/, "910b") : response);
    },
  });
  const met = { direct: [], behind: [] };
  const twin = watched(direct, met.direct);
  const rig = Object.assign(new Rig(watched(behind, met.behind)), { roundTripMs });

  const told = {};
  let content = 0;
  const both = (step: string) => {
    let command = step.length === 4 ? `${step}0000${told[step[1]] ?? "00"}` : step;
    if (/^..d[6c]/.test(command)) {
      command += new Uint8Array(hex(command)[4]).fill(++content % 3 ? content : 0xff).toHex();
    }
    const expected = twin.transmit(hex(command)).toHex();
    // An answer that was fetched ahead may be older than the toolkit's notice, which is repeated.
    const plain = (response) => response.replace(/91..$/, "9000");
    assert.equal(plain(rig.ask(command)), plain(expected), command);
    assert.deepEqual(met.behind.splice(0), met.direct.splice(0), command);
    told[step[1]] = expected.match(/6[1c](..)$/)?.[1];
  };
  const start = () => [`00${USIM}`, "0070000001", `01${USIM}`].forEach(both);
  direct.reset();
  start();
  for (const step of script) {
    if (step === "pause") rig.wait(1500);
    else if (step === "settle") rig.wait(500);
    else if (step === "toolkit") toolkitWaits = !toolkitWaits;
    else if (step !== "reset") both(step);
    else rig.reset(), direct.reset(), start();
  }
  ["00c0", "01c0", "80f2000000", "00b200041c"].forEach(both);
  assert.deepEqual(rig.reinsertions, []);
  return rig.counters;
}
