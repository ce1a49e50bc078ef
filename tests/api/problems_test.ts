// "problems", "history", "forget", "allow-pin" and "map add --wait" with the built programs.
import assert from "node:assert/strict";
import { CODES } from "../../src/soft_card/soft_card.ts";
import { dist } from "../support/program.ts";
import { Terminal } from "../support/terminal.ts";
import { until } from "../support/wait.ts";
import { CARDS, READ, startLab } from "./lab.ts";

const ABSENT = "8949020000000000001";
const verify = (pin) => `0020000108${Buffer.from(pin).toString("hex").padEnd(16, "f")}`;

Deno.test("a problem shows while it lasts, and stays in the history", async () => {
  await using lab = await startLab();
  lab.shell(1);
  assert.deepEqual(await lab.call("problems"), { code: 0, stdout: "No problems\n", stderr: "" });
  assert.match((await lab.call("map", "add", "1:9", "1:0")).stderr, /^Warning: .*B1:9.* 4 slots/m);
  const again = await lab.call("map", "add", "1:9", "1:0");
  assert.deepEqual([again.code, again.stdout], [0, "The map B1:9 <-> C1:0 already stands\n"]);
  assert.match(again.stderr, /^Warning: C1:0 noSuchSlot: /m);

  const shown = await lab.call("problems", "c1");
  assert.equal(shown.code, 3);
  assert.match(shown.stdout, /^WHERE +CODE +SINCE +PROBLEM\nC1:0 +noSuchSlot +\S+Z +Its map names/);
  const json = await lab.call("problems", "--json");
  assert.deepEqual([json.code, JSON.parse(json.stdout).problems], [3, await lab.get("problems")]);
  assert.equal((await lab.call("problems", "C2:0")).code, 0);

  const call = (words) => `${dist("osmo-remsim")} ${words} -p ${lab.restPort}`;
  await using terminal = await Terminal.open(`${call("cards")}; ${call("map list")}`);
  await terminal.shows(/knows of 1 problem[^]*knows of 1 problem[^]*exit code 0/);

  await lab.must("map", "remove", "C1:0");
  assert.equal((await lab.call("problems")).code, 0);
  const events = async (...words) =>
    JSON.parse(await lab.must("history", "--json", ...words)).history.map(({ event }) => event);
  const all = await events("C1:0", "--since", "1h");
  assert.deepEqual(all.toSorted(), ["mapAdded", "mapRemoved", "problemCame", "problemWent"]);
  assert.deepEqual(await events("C1:0", "--since", "2999-01-01"), []);
  assert.deepEqual(await events("C1:0", "--limit", 2), all.slice(2));
  assert.match((await lab.call("history", "--limit", 2)).stderr, /a higher --limit/);
  assert.match(await lab.must("history", "B1:9"), /^\S+Z +127\.0\.0\.1\S* +.*B1:9 <-> C1:0/m);
});

Deno.test("map add --wait ends with the modem's first command, or says what is in the way", async () => {
  await using lab = await startLab();
  const modem = lab.shell(1);
  const adding = lab.start("map", "add", "--wait", 60, "1:0", "1:0");
  await modem.waitFor(/Card inserted/);
  await until("the card's use", async () => (await lab.get("cards"))[0].usedBy);
  const silent = await lab.call("map", "add", "--wait", 0, "1:0", "1:0");
  assert.equal(silent.code, 3);
  assert.match(silent.stderr, /C1:0 has the card in B1:0, but has sent it no command/);
  assert.equal(adding.code, undefined);
  await modem.ask(READ);
  assert.deepEqual([await adding.exit(), adding.stderr], [0, ""]);

  const waiting = await lab.call("map", "add", "--wait", 0.2, ABSENT, "2:0");
  assert.equal(waiting.code, 3);
  assert.match(waiting.stderr, /No connected bank has the card/);
  assert.equal((await lab.get("maps")).length, 2);
});

Deno.test("a wrong PIN shows until it is forgotten, and the last try needs allow-pin", async () => {
  await using lab = await startLab({ bankdFlags: ["--pin-guard"] });
  const modem = lab.shell(1);
  await lab.must("map", "add", CARDS[0], "1:0");
  await modem.waitFor(/Card inserted/);
  assert.deepEqual([await modem.ask(verify("9998")), await modem.ask(verify("9999"))], [
    "63c2",
    "63c1",
  ]);
  const codes = async () =>
    JSON.parse((await lab.call("problems", "--json", "C1:0")).stdout)
      .problems.map(({ where, code }) => `${where} ${code}`).join();
  await until("the problem", async () => await codes() === "B1:0 wrongPin");
  assert.match(await lab.must("cards"), /^B1:0 +\d+ +in use, wrongPin +C1:0/m);
  assert.match(await lab.must("forget", "B1:0"), /^Forgot the problems of B1:0/);
  await until("its end", async () => await codes() === "");

  const right = verify(CODES.pin);
  assert.equal(await modem.ask(right), "63c1");
  assert.match(await lab.must("allow-pin", CARDS[0], "C1:0"), /^Allowed C1:0 one last try/);
  assert.equal(await modem.ask(right), "9000");
  assert.equal((await lab.call("allow-pin", ABSENT, "C1:0")).code, 1);
});

Deno.test("a labelled card that no bank has is a problem until it is forgotten", async () => {
  await using lab = await startLab();
  await lab.must("label", ABSENT, "country=DE");
  await until(
    "the problem",
    async () => /cardAbsent/.test((await lab.call("problems", ABSENT)).stdout),
  );
  await lab.must("forget", ABSENT);
  assert.deepEqual([await lab.get("problems"), await lab.get("labels")], [[], {}]);
  const nothing = await lab.call("forget", ABSENT);
  assert.equal(nothing.code, 1);
  assert.doesNotMatch(nothing.stderr, /older release/);
});
