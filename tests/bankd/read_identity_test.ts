import assert from "node:assert/strict";
import fc from "fast-check";
import { readEid, readIccid, readImsi } from "../../src/bankd/read_identity.ts";
import { eidOf, iccidOf, imsiOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { check } from "../support/property.ts";

/** Reads a card that `answer` plays, and returns the ICCID and the commands in hex. */
async function read(answer, reader = readIccid, atr = "3b00") {
  const commands = [];
  const iccid = await reader({
    atr: Uint8Array.fromHex(atr),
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
    assert.ok(commands.length <= 10);
    for (const command of commands) {
      assert.match(command, /^[0a]0(a4000[04]02(3f00|2fe2)|[bc]00000..)$/);
    }
  }));
});

Deno.test("the IMSI comes from the USIM, by EF.DIR if need be, or from DF.GSM, but not past a PIN", async () => {
  const imsiIf = async (refuses, card = new SoftCard(7)) =>
    (await read((command) => refuses(command) || card.transmit(command), readImsi)).iccid;
  assert.equal(await imsiIf(() => false), imsiOf(7));
  const refusesPartialAid = (command) => /^00a4040407|7f20$/.test(command.toHex()) && "6a82";
  assert.equal(await imsiIf(refusesPartialAid), imsiOf(7));
  assert.equal(await imsiIf(([cla]) => cla !== 0xa0 && "6e00"), imsiOf(7));
  const locked = new SoftCard();
  locked.transmit(Uint8Array.fromHex("002800010831323334ffffffff"));
  locked.reset();
  assert.equal(await imsiIf(() => false, locked), undefined);
});

Deno.test("the EID is read on a new channel or the basic one, as an LPA if the ATR asks", async () => {
  const eidIf = (refuses, atr?, card = new SoftCard(7)) =>
    read((command) => refuses(command) || card.transmit(command), readEid, atr);
  assert.equal((await eidIf(() => false)).iccid, eidOf(7));
  assert.equal((await eidIf(([, ins]) => ins === 0x70 && "6881")).iccid, eidOf(7));
  assert.equal((await eidIf(([, ins]) => ins === 0xa4 && "6a82")).iccid, undefined);
  assert.equal((await eidIf(() => false, "3b80803fc7827a")).commands[0], "80aa000005a903830107");
});

Deno.test("whatever a card answers, its IMSI and EID are digits, and it is sent no write", () => {
  const status = fc.constantFrom("9000", "6120", "6c0a", "6a82");
  const answer = fc.tuple(fc.uint8Array({ maxLength: 30 }), status)
    .map(([data, sw]) => data.toHex() + sw);
  const readers = fc.constantFrom(readImsi, readEid);
  return check(fc.asyncProperty(fc.infiniteStream(answer), readers, async (answers, reader) => {
    const { iccid: digits = "0", commands } = await read(() => answers.next().value, reader);
    assert.match(digits, /^[0-9A-F]{1,32}$/);
    assert.ok(commands.length <= 45);
    for (const command of commands) {
      assert.match(command, /^(..(70|a4|b0|b2|c0)|8.e2910006bf3e035c015a$)/);
    }
  }));
});
