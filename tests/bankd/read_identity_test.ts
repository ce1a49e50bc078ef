import assert from "node:assert/strict";
import fc from "fast-check";
import { readIccid } from "../../src/bankd/read_identity.ts";
import { iccidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { check } from "../support/property.ts";

/** Reads a card that `answer` plays, and returns the ICCID and the commands in hex. */
async function read(answer) {
  const commands = [];
  const iccid = await readIccid({
    transmit(command) {
      commands.push(command.toHex());
      const reply = answer(command);
      return Promise.resolve(typeof reply === "string" ? Uint8Array.fromHex(reply) : reply);
    },
  });
  return { iccid, commands };
}

const holding = (file) => ([, ins]) => ins === 0xa4 ? "6120" : `${file}9000`;

Deno.test("a UICC and a GSM-only SIM are read, whatever was selected", async () => {
  const card = new SoftCard(7);
  assert.equal(card.transmit(Uint8Array.fromHex("00a4040c07a0000000871002")).toHex(), "9000");
  assert.equal((await read((command) => card.transmit(command))).iccid, iccidOf(7));
  card.reset();
  assert.deepEqual(await read((command) => command[0] === 0xa0 ? card.transmit(command) : "6e00"), {
    iccid: iccidOf(7),
    commands: ["00a40004023f00", "a0a40000023f00", "a0a40000022fe2", "a0b000000a"],
  });
});

Deno.test("twenty digits, letters, a short file and a blank one are read as they are", async () => {
  assert.equal((await read(holding("98942143658709214365"))).iccid, "89491234567890123456");
  assert.equal((await read(holding("986800a11f43658709ff"))).iccid, "8986001AF134567890");
  assert.equal((await read(holding("ff".repeat(10)))).iccid, undefined);
  const short = (command) => command[4] === 10 ? "6c04" : holding("98942143")(command);
  assert.equal((await read(short)).iccid, "89491234");
  assert.equal((await read(() => "6a82")).iccid, undefined);
  await assert.rejects(read(() => ""), /no status word/);
});

Deno.test("whatever a card answers, it gets a few harmless commands", () => {
  const status = fc.constantFrom("9000", "6120", "9f0f", "6c00", "6c0a", "6e00", "6982", "63c1");
  const answer = fc.tuple(fc.uint8Array({ maxLength: 30 }), status)
    .map(([data, sw]) => data.toHex() + sw);
  return check(fc.asyncProperty(fc.infiniteStream(answer), async (answers) => {
    const { iccid = "0", commands } = await read(() => answers.next().value);
    assert.match(iccid, /^[0-9A-F]{0,19}[0-9A-E]$/);
    assert.ok(commands.length <= 8);
    for (const command of commands) {
      assert.match(command, /^[0a]0(a4000[04]02(3f00|2fe2)|b00000..)$/);
    }
  }));
});
