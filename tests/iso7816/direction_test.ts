import assert from "node:assert/strict";
import { cardSendsData, parseCardSendsRule } from "../../src/iso7816/direction.ts";

const sends = (header, rules?) => cardSendsData(Uint8Array.fromHex(header + "10"), rules);

Deno.test("the card sends data for the commands in the table", () => {
  const headers = "00b00000 a0b20104 94c00000 ffb00000 00840000 41700000 6fca0000 00892000 " +
    "00730000 00730120 007303a0 00750000 a0120000 80120000 a0f28000 80f2000c c1f20f00 e0f20100 " +
    "80ca9f7f c0ca9f7f";
  for (const header of headers.split(" ")) assert.equal(sends(header), true, header);
});

Deno.test("the modem sends data for every other command", () => {
  const headers = "00a40004 00d60000 80840000 a0700000 00898000 80892000 00730100 00730420 " +
    "00731000 00750400 00120000 90120000 00f20000 80f21000 80f28002 d0f20000 80ca0066 a0ca9f7f " +
    "00cb0000 00550000";
  for (const header of headers.split(" ")) assert.equal(sends(header), false, header);
});

Deno.test("a rule adds one class and instruction", () => {
  const rules = [parseCardSendsRule("0x80:CA")];
  assert.deepEqual([sends("80ca0066", rules), sends("81ca0066", rules)], [true, false]);
  for (const bad of ["80", "80:", "800:ca", "zz:00"]) {
    assert.throws(() => parseCardSendsRule(bad), /CLA:INS/);
  }
});

/** Each class of ETSI TS 102 221, 10.1.1, for all 20 channels and each kind of secure messaging. */
function classes(kind: "standard" | "proprietary") {
  const high = kind === "standard" ? 0x00 : 0x80;
  return Array.from(
    { length: 20 },
    (_, channel) =>
      channel < 4
        ? [0x00, 0x04, 0x08, 0x0c].map((secure) => high | secure | channel)
        : [0x40, 0x60].map((secure) => high | secure | channel - 4),
  ).flat();
}

/** INS, P1 and P2 of each command in its table 10.5, by class and by who sends the data. */
const COMMANDS = {
  standard: {
    card: "b00000 b20104 700000 840000 c00000 892000 89a000 730000 730120 7302a0 750000",
    modem: "a40004 d60000 dc0104 a20104 200001 240001 260001 280001 2c0001 040000 440000 880081 " +
      "898000 890000 894000 730100 730180 730400 750400",
  },
  proprietary: {
    card: "f20000 f2010c 120000 cb0000 cb0040 780001",
    modem: "320000 cb0080 db0080 db0000 aa0000 100000 c20000 140000 760000 7a0000",
  },
};

Deno.test("a command's direction is the same on every channel, with or without secure messaging", () => {
  for (const [kind, bySender] of Object.entries(COMMANDS)) {
    assert.equal(new Set(classes(kind)).size, 48);
    for (const [sender, commands] of Object.entries(bySender)) {
      for (const command of commands.split(" ")) {
        for (const cla of classes(kind)) {
          const header = Uint8Array.of(cla).toHex() + command;
          assert.equal(sends(header), sender === "card", header);
        }
      }
    }
  }
});
