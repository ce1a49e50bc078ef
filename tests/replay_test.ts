import assert from "node:assert/strict";
import fc from "fast-check";
import { run } from "./support/program.ts";
import { parseTrace, replayShell, replayUsb } from "./support/trace.ts";

const here = (name: string) => new URL(name, import.meta.url).pathname;
const replay = (path: string) => run(Deno.execPath(), ["run", "-A", here("replay.ts"), path]);

Deno.test("a modem's start-up passes byte for byte through both clients", async () => {
  const path = here("data/startup.txt");
  const count = parseTrace(await Deno.readTextFile(path)).steps.length;
  assert.ok(count >= 150);
  const stdout = ["USB client", "Shell client"]
    .map((name) => `${name}: all ${count} commands and responses match\n`).join("");
  assert.deepEqual(await replay(path), { code: 0, stdout, stderr: "" });
});

Deno.test("a replay fails at the first byte that differs", async () => {
  // T=0 cannot carry two bytes in answer to a P3 of 4.
  const wrongLength = parseTrace("00a4000c023f00 9000\n00b0000004 01029000");
  await assert.rejects(replayUsb(wrongLength), /response of step 2 arrived as 6c02, not 01029000/);
  // The shell completes a command of four bytes.
  const short = { ...wrongLength, steps: [{ command: "80f2000c", response: "9000" }] };
  await assert.rejects(replayShell(short), /command of step 1 arrived as 80f2000c00/);
  const { code, stderr } = await replay(here("replay.ts"));
  assert.equal(code, 1);
  assert.match(stderr, /replay.ts: Cannot parse line 1/);
});

Deno.test("a trace reads back as it was written", () => {
  const hex = (minLength: number, maxLength: number) =>
    fc.uint8Array({ minLength, maxLength }).map((bytes) => bytes.toHex());
  const steps = fc.array(fc.record({ command: hex(5, 260), response: hex(2, 258) }), {
    minLength: 1,
  });
  const property = fc.property(hex(2, 33), steps, fc.boolean(), (atr, steps, dos) => {
    const lines = steps.map(({ command, response }) => `${command.toUpperCase()}\t${response} # x`);
    const text = [`# ATR ${atr}`, "", ...lines].join(dos ? "\r\n" : "\n");
    assert.equal(JSON.stringify(parseTrace(text)), JSON.stringify({ atr, steps }));
  });
  fc.assert(property, { seed: 1 });
});
