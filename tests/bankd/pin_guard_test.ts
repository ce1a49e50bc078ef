import assert from "node:assert/strict";
import fc from "fast-check";
import { CardPins } from "../../src/bankd/pins/card_pins.ts";
import { ALLOWANCE_MS } from "../../src/bankd/pins/pin_guard.ts";
import { CurrentFiles } from "../../src/iso7816/current_file.ts";
import { pinAttemptOf } from "../../src/iso7816/pin_commands.ts";
import { problemText } from "../../src/problems/codes.ts";
import { CODES, SoftCard } from "../../src/soft_card/soft_card.ts";
import { check } from "../support/property.ts";

const code = (digits) => new TextEncoder().encode(digits).toHex().padEnd(16, "f");
const present = (header, ...codes) =>
  `${header}${codes.length === 1 ? "08" : "10"}${codes.map(code).join("")}`;
const verify = (digits, reference = "01") => present(`002000${reference}`, digits);
const USIM = "00a4040c07a0000000871002", ISIM = "00a4040c07a0000000871004";

/** A software card behind a slot's PIN handling. `alter` may replace an answer of the card. */
class Rig {
  card = new SoftCard();
  /** What has reached the card, with its answer. */
  sent = [];
  problems = new Map();
  now = 0;
  files = new CurrentFiles();
  pins;

  constructor(readonly isGuarded = true, readonly alter = (_command, answer) => answer) {
    this.restart();
  }

  restart() {
    this.pins = new CardPins({
      slot: "B1:0",
      isGuarded: this.isGuarded,
      clock: { now: () => this.now },
      problems: {
        raise: (code, details) => this.problems.set(code, problemText(code, details)),
        clear: (code) => this.problems.delete(code),
      },
    });
    this.reset();
  }

  reset() {
    this.card.reset();
    this.files.reset();
  }

  transmit(bytes) {
    const answer = this.alter(bytes.toHex(), this.card.transmit(bytes).toHex());
    this.sent.push([bytes.toHex(), answer]);
    return Promise.resolve(Uint8Array.fromHex(answer));
  }

  async send(hex, client = "C23:0") {
    const command = Uint8Array.fromHex(hex), attempt = pinAttemptOf(command);
    const selection = this.files.selection(command[0]);
    const answer =
      await (attempt
        ? this.pins.present(this, command, attempt, { selection, client })
        : this.transmit(command));
    this.files.follow(command, answer);
    return answer.toHex();
  }

  /** Sends each command, and checks its answer and whether it reached the card. */
  async expect(...steps) {
    for (const [command, answer, way = "card", client] of steps) {
      this.sent = [];
      const got = await this.send(command, client);
      const reached = this.sent.some(([each]) => each === command);
      assert.deepEqual([command, got, reached ? "card" : "guard"], [command, answer, way]);
    }
  }
}

Deno.test("a refused PIN is not sent again, in either class or by another command", async () => {
  const rig = new Rig();
  await rig.expect([verify("0000"), "63c2"]);
  rig.reset();
  await rig.expect(
    [verify("0000"), "63c2", "guard"],
    [present("00280001", "0000"), "63c2", "guard"],
    [present("a0200001", "0000"), "9804", "guard"],
    ["0020000100", "63c2"],
  );
  assert.match(rig.problems.get("wrongPin"), /PIN1 that C23:0 sent; 2 tries left/);
  await rig.expect([verify(CODES.pin), "9000"]);
  assert.deepEqual([...rig.problems], []);
  await rig.expect([verify("0000"), "63c3", "guard"], [verify("1111"), "63c2"]);
});

Deno.test("the last try takes a value that was accepted, or one client's allowance", async () => {
  const rig = new Rig();
  await rig.expect([verify(CODES.pin), "9000"], [verify("0000"), "63c2"], [verify("1111"), "63c1"]);
  await rig.expect([verify("2222"), "63c1", "guard"], [verify(CODES.pin), "9000"]);
  await rig.expect([verify("3333"), "63c2"], [present("a0200001", "4444"), "9804"]);
  assert.match(rig.problems.get("wrongPin"), /1 try left/);
  rig.restart();
  await rig.expect([verify(CODES.pin), "63c1", "guard"]);
  assert.match(rig.problems.get("pinHeldBack"), /allow-pin B1:0 C23:0/);
  rig.pins.guard.allow("C23:0", rig.now);
  rig.now += ALLOWANCE_MS;
  await rig.expect([verify(CODES.pin), "63c1", "guard"]);
  rig.pins.guard.allow("C23:0", rig.now);
  await rig.expect([verify("5555"), "63c1", "guard", "C24:0"], [verify(CODES.pin), "9000"]);
  assert.deepEqual([...rig.problems], []);
  await rig.expect([verify("0000"), "63c2"], [verify("1111"), "63c1"], [
    verify("2222"),
    "63c1",
    "guard",
  ]);
});

Deno.test("a local PIN is remembered by application, and a changed PIN is forgotten", async () => {
  await new Rig().expect(
    [ISIM, "9000"],
    [verify(CODES.pin2, "81"), "63c2"],
    [USIM, "9000"],
    [verify(CODES.pin2, "81"), "9000"],
    [verify("0000", "81"), "63c2"],
    [present("00240081", CODES.pin2, "0000"), "9000"],
    [verify("0000", "81"), "9000"],
    [verify("1111", "81"), "63c2"],
    [verify("2222", "81"), "63c1"],
    [verify(CODES.pin2, "81"), "63c1", "guard"],
    [present("002c0081", "00000000", "1111"), "63c9"],
    [present("002c0081", "00000000", "2222"), "63c9", "guard"],
    [present("002c0081", CODES.puk2, "1111"), "9000"],
    [verify("1111", "81"), "9000"],
  );
});

Deno.test("where the tries cannot be learnt the guard refuses, and GSM's STATUS may tell", async () => {
  const asking = (sw) => (command, answer) => command === "0020000100" ? sw : answer;
  await new Rig(true, asking("6700")).expect([verify(CODES.pin), "6985", "guard"]);
  await new Rig(true, asking("9000")).expect([present("00280001", CODES.pin), "9000"]);
  await new Rig().expect([present("a020000a", CODES.adm), "9804", "guard"]);
  const mute = (command, answer) =>
    command.startsWith("a0f2") ? "6e00" : asking("9000")(command, answer);
  await new Rig(true, mute).expect([verify(CODES.pin), "6985", "guard"]);
});

Deno.test("a disabled PIN that the card accepts unchecked counts neither as right nor as three tries", async () => {
  for (const cla of ["00", "a0"]) {
    const rig = new Rig(), transmit = rig.card.transmit.bind(rig.card);
    rig.card.transmit = (bytes) => bytes[1] === 0x20 ? Uint8Array.of(0x90, 0) : transmit(bytes);
    const enable = (digits) => rig.send(present("00280001", digits));
    const unchecked = () => rig.send(present(`${cla}200001`, "0000"));
    await unchecked();
    assert.deepEqual([await enable("1111"), await enable("2222")], ["63c2", "63c1"]);
    await unchecked();
    assert.deepEqual([await enable("3333"), await enable("0000")], ["63c1", "63c1"]);
    assert.equal(rig.sent.filter(([command]) => command.startsWith("0028")).length, 2);
  }
});

Deno.test("without the guard every PIN reaches the card alone, and the problems still show", async () => {
  const rig = new Rig(false);
  await rig.send("0020000100");
  assert.deepEqual([...rig.problems], []);
  for (const client of ["C1:0", "C2:0", "C3:0", "C4:0"]) await rig.send(verify("0000"), client);
  assert.deepEqual(rig.sent.map(([, answer]) => answer), ["63c3", "63c2", "63c1", "63c0", "6983"]);
  assert.deepEqual([...rig.problems.keys()], ["pinBlocked"]);
  assert.match(rig.problems.get("pinBlocked"), /PIN1 that C3:0 sent/);
  await rig.send(present("002c0001", CODES.puk, "1234"));
  assert.deepEqual([...rig.problems], []);
});

const values = fc.constantFrom(
  ...Object.values(CODES),
  ..."0123456789".split("").map((d) => d.repeat(4)),
);
const pinCommands = fc.tuple(
  fc.constantFrom("00", "00", "01", "a0"),
  fc.constantFrom("20", "20", "20", "24", "26", "28", "2c", "2c"),
  fc.constantFrom("01", "01", "81", "81", "02", "00", "0a"),
  values,
  values,
).map(([cla, ins, p2, value, next]) =>
  present(`${cla}${ins}00${p2}`, value, .../24|2c/.test(ins) ? [next] : [])
);
const otherSteps = fc.constantFrom(
  ...[USIM, ISIM, `01${USIM.slice(2)}`, `01${ISIM.slice(2)}`, "00a4040c05a000000087"],
  ...["00a4040e05a000000087", "00a4000c023f00", "0070000001", "00ee000000", "00e2000000"],
  ...["reset", "restart", "doubt"],
);
const steps = fc.array(
  fc.oneof({ weight: 5, arbitrary: pinCommands }, { weight: 1, arbitrary: otherSteps }),
  { maxLength: 400, size: "max" },
);

Deno.test("whatever clients send, the guard blocks no PIN and makes up no success", async () => {
  const seen = { accepted: 0, heldBack: 0, lastTries: 0, lastPukTries: 0 };
  const run = async (steps) => {
    const rig = new Rig();
    let refused = new Set();
    for (const step of steps) {
      if (step === "reset") rig.reset();
      else if (step === "restart") rig.restart();
      else if (step === "doubt") rig.files.forget();
      if (step === "restart") refused = new Set();
      if (!/^[0-9a-f]+$/.test(step)) continue;
      rig.sent = [];
      const answer = await rig.send(step);
      const own = rig.sent.filter(([command]) => command === step);
      for (const [other] of rig.sent) {
        if (other !== step) assert.match(other, /^(0.2[0c]00..00|a0f2000016)$/);
      }
      if (own.length > 0) assert.deepEqual(own, [[step, answer]]);
      else assert.match(answer, /^(63c[1-9a]|6985|9804)$/);
      assert.doesNotMatch(answer, /^(63c0|6983|9840)$/);
      seen.heldBack += Number(own.length === 0);

      // Rule 1, for the global PIN that the UICC's classes name 01.
      const [, ins, value] = /^0.(2[0468c])0001..(.{16})/.exec(step) ?? [];
      if (ins && ins !== "2c" && own.length > 0) assert.ok(!refused.has(value), step);
      if (ins && ins !== "2c" && answer.startsWith("63c") && own.length > 0) refused.add(value);
      if (answer === "9000" && /^..2[4c]/.test(step)) refused = new Set();
      if (answer === "9000") seen.accepted++;
    }
    for (const { tries, puk } of Object.values(rig.card.snapshot().pins)) {
      assert.ok(tries > 0 && puk?.tries !== 0);
      seen.lastTries += Number(tries === 1);
      seen.lastPukTries += Number(puk?.tries === 1);
    }
  };
  await check(fc.asyncProperty(steps, run), 300);
  assert.ok(Object.values(seen).every((count) => count >= 3), JSON.stringify(seen));
});
