// Scripts for a modem that has habits and strays from them, and their replay on twin cards: one
// wired to the modem, the other behind read-ahead.

import assert from "node:assert/strict";
import fc from "fast-check";
import { hex, Rig } from "./rig.ts";

const USIM = "a4040407a0000000871002";
const ISIM = "a4040407a0000000871004";
const ISD_R = "a4040010a0000005591010ffffffff8900000100";
const PIN2 = "2000810835363738ffffffff";
const oneOf = (list: string) => fc.constantFrom(...list.trim().split(/\s+/));
const weighted = (...choices) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

// Commands lack their class byte. "c0" is a GET RESPONSE of the length that the channel was told,
// and an update gets data that is new, or now and then empty.
const SELECT = fc.tuple(
  fc.constantFrom("04", "04", "0c"),
  weighted(
    [4, oneOf("6f40 6f40 6f42 6f39 6f7e 6f56 6f07 6f3a 4f20 2f05 2f00 6f99 6f04 6f02")],
    [2, oneOf("3f00 7fff 7f10 5f3b 7f20 7f99 7ff0")],
    [3, oneOf("7fff6f40 7f106f40 7fff6f42 7fff6f39 7fff6f7e 7f206f7e 7fff5f3b4f20 7f106f99")],
    [1, oneOf("7fff6f56 7fff6f04 7fff5f3b 7f996f40 7fff5f3b4f99")],
  ),
).map(([p2, name]) => `a4${name.length > 4 ? "08" : "00"}${p2}0${name.length / 2}${name}`);
const READ = weighted(
  [3, oneOf("b0000004 b0000202 b00000ff b0000001 b201041c b202041c b2010403 b2010428 b2010440")],
  // By short file id: files of the USIM, the ISIM and the MF, of the wrong structure, and missing.
  [2, oneOf("b08b000b b0870009 b0830003 b0820004 b0820200 b09c0001 b0950001 b201e403 b202e403")],
  [1, oneOf("b2012440 b2022440 b2010c04 b201c436 b201f426 b2015c0b b209e403")],
  // "next" is the command that the channel's last answer suggests, as a follow-up would be.
  [3, oneOf("next")],
);
const SEARCH = oneOf("a2010401ff a2020402ffff a2020501ff a201040100 a201e40100 a2022501ff");
const FETCH = oneOf("c0 c0 c0000005 c0000000");
const WRITE = oneOf(
  "d6000002 d6000001 dc01041c dc02041c dc010428 dc00041c dc00021c dc000303 d68b0002 dc01c436",
);
const OTHER = oneOf(`
  b200021c b200041c b200031c b200e203 b200e403 a2000401ff a201040101 ${ISIM} ${ISD_R}
  +e2910003bf2d00 +e2910003bf9900 +caff4000 2600010831323334ffffffff
  a4030400 a40904026f40 a40104025f3b ${USIM} a4044c07a0000000871002 a4040c05a000000559
  2000010831323334ffffffff 2000010830303030ffffffff 2800010831323334ffffffff 20008100 ${PIN2}
  70000001 70800100 ee000000 +f2000c00 +f2000000 +32000003000001 +1000000101
`);
const ANY = weighted([4, READ], [2, SEARCH], [2, FETCH], [3, WRITE], [2, OTHER], [2, SELECT]);

/** The USIM is on channels 0 and 1, the ISIM on 4, and 2 is closed. */
const channel = weighted([12, oneOf("00")], [4, oneOf("01")], [5, oneOf("40")], [1, oneOf("02")]);
const on = (cla, command) =>
  command.startsWith("+")
    ? (parseInt(cla, 16) | 0x80).toString(16) + command.slice(1)
    : cla + command;
const inVisit = weighted([8, READ], [4, SEARCH], [2, FETCH], [1, WRITE], [1, OTHER]);
const visit = fc.tuple(channel, SELECT, fc.boolean(), fc.array(inVisit, { maxLength: 3 }))
  .map(([channel, select, fetches, rest]) =>
    [select, ...fetches ? ["c0"] : [], ...rest].map((command) => on(channel, command))
  );
/** A command between two visits that selects nothing, as when a phone goes back to another task. */
const aside = fc.tuple(channel, weighted([4, inVisit], [1, oneOf("+f2000c00")])).map((
  [channel, command],
) => [on(channel, command)]);
/** Writes that change what a search finds or where the record pointer is, each with a read behind. */
const store = oneOf(`
  00a4080c047fff6f40,00a2010401ff,00dc01041c,00b201041c 00a4080c047fff6f40,00dc00021c,00b201041c
  00a4080c047fff6f39,8032000003000001,00b2010403 00a4080c047fff6f39,00dc000303,00b2010403
`).map((commands) => commands.split(","));
const stray = weighted(
  [8, fc.tuple(channel, ANY).map(([channel, command]) => on(channel, command))],
  [3, oneOf("reset suspend pause settle skip skip toolkit")],
  [1, oneOf("a0a40000026f7e a0c000000f a0d6000002")],
);
const round = fc.record({
  resets: fc.boolean(),
  strays: fc.array(fc.tuple(fc.nat(99), stray), { maxLength: 3 }),
});

/** One routine, played several times, each with strays of its own. */
export const scripts = fc.tuple(
  fc.array(weighted([6, visit], [4, aside], [1, store]), { minLength: 2, maxLength: 10 }).map((
    visits,
  ) => visits.flat()),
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

/** What may go ahead, written apart from the code that it checks. */
const MAY_GO_AHEAD =
  /^(0[0-3]|4.|a0)(a40[08]|b0[0-9]|b2(?!00)...[4c]|a2(?!00)...[45cd]..(00|ff)+$|c0)/;

/** The command that a modem would send after this answer, or a plain read. */
function suggestedBy(cla: string, { command = "", response = "" } = {}) {
  const pending = response.match(/61(..)$/)?.[1];
  if (pending) return `${cla}c00000${pending}`;
  const recordLength = response.match(/^62..8205....00(..)/)?.[1];
  if (recordLength) return `${cla}b20104${recordLength}`;
  const size = response.match(/^62.*800200(..)/)?.[1];
  if (size) return `${cla}b00000${size}`;
  const record = command.match(/^..b20([1-8])..(..)$/);
  return record ? `${cla}b20${Number(record[1]) + 1}04${record[2]}` : `${cla}b0000001`;
}

/**
 * A modem that plays a script on two like cards. Every answer must be the same, and every command
 * that may not go ahead must reach both once, and find the same `snapshot()`.
 */
export class Twins {
  /** The card to put behind read-ahead. */
  readonly behind;
  readonly #direct;
  readonly #met = { direct: [], behind: [] };
  /** By channel: the last command and its answer. */
  readonly #last = {};
  #toolkitWaits = false;
  #content = 0;

  constructor(direct, behind) {
    this.#direct = this.#watched(direct, this.#met.direct);
    this.behind = this.#watched(behind, this.#met.behind);
  }

  /** Yields `{command}`, for which it takes the answer, `{reset: true}` and `{waitMs}`. */
  *play(script: string[]) {
    yield* this.#start();
    for (const step of script) {
      if (step === "pause") yield { waitMs: 1500 };
      else if (step === "settle") yield { waitMs: 500 };
      else if (step === "toolkit") this.#toolkitWaits = !this.#toolkitWaits;
      else if (step === "reset") yield* this.#start();
      else if (step === "suspend") yield* this.#suspendAndResume();
      else yield* this.#both(step);
    }
    for (const step of ["00c0", "01c0", "40c0", "80f2000000", "00b200041c"]) {
      yield* this.#both(step);
    }
  }

  /** Forgets what has reached the cards so far, such as a bankd's own questions. */
  forgetCommands() {
    this.#met.direct.length = this.#met.behind.length = 0;
  }

  *#reset() {
    this.#direct.reset();
    yield { reset: true };
  }

  *#start() {
    yield* this.#reset();
    for (
      const step of [`00${USIM}`, "0070000001", `01${USIM}`, "0070000400", `40${ISIM}`, "40c0"]
    ) {
      yield* this.#both(step);
    }
  }

  *#suspendAndResume() {
    yield* this.#both("807600000401010102");
    const token = (yield* this.#both("00c0")).slice(4, -4);
    yield* this.#reset();
    for (const step of ["00a4080c022f00", "00b2010426", `8076010008${token}`]) {
      yield* this.#both(step);
    }
  }

  *#both(step: string) {
    const cla = step.slice(0, 2), channel = hex(cla)[0] & 0x4f, last = this.#last[channel];
    let command = step.endsWith("next") ? suggestedBy(cla, last) : step;
    if (step.length === 4) command += `0000${last?.response.match(/6[1c](..)$/)?.[1] ?? "00"}`;
    if (/^..d[6c]/.test(command)) {
      command += new Uint8Array(hex(command)[4]).fill(++this.#content % 3 ? this.#content : 0xff)
        .toHex();
    }
    const response = this.#direct.transmit(hex(command)).toHex();
    // An answer that was fetched ahead may be older than the toolkit's notice, which is repeated.
    const plain = (response) => response.replace(/91..$/, "9000");
    assert.equal(plain(yield { command }), plain(response), command);
    assert.deepEqual(this.#met.behind.splice(0), this.#met.direct.splice(0), command);
    this.#last[channel] = { command, response };
    return response;
  }

  #watched(card, met) {
    return {
      atr: card.atr,
      reset: () => card.reset(),
      transmit: (command) => {
        if (!MAY_GO_AHEAD.test(command.toHex())) met.push([command.toHex(), card.snapshot()]);
        const response = card.transmit(command).toHex();
        return hex(this.#toolkitWaits ? response.replace(/9000$/, "910b") : response);
      },
    };
  }
}

/** Plays a script through read-ahead alone, and gives its counters. */
export function compareTwins(script: string[], direct, behind, settings = {}) {
  const twins = new Twins(direct, behind);
  const rig = Object.assign(new Rig(twins.behind), settings);
  const modem = twins.play(script);
  for (let turn = modem.next(); !turn.done;) {
    const { command, reset, waitMs = 0 } = turn.value;
    if (reset) rig.reset();
    rig.wait(waitMs);
    turn = modem.next(command && rig.ask(command));
  }
  assert.deepEqual(rig.reinsertions, []);
  return rig.counters;
}
