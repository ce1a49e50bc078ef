import assert from "node:assert/strict";
import { IDENTITIES, phoneStartUp } from "../../support/phone.ts";
import { AUTHENTICATE, observed, READ_IMSI, SELECT_USIM } from "./rig.ts";

const WRONG_MAC = `${AUTHENTICATE} 9862`;
const ACCEPTED = [`${AUTHENTICATE} 6104`, "00c0000008 6c04", "00c0000004 db02aaaa9000"];
const OUT_OF_SYNC = `${AUTHENTICATE} dc02aaaa9000`;

Deno.test("a phone's start-up is told truly, and is no problem", async () => {
  const rig = observed();
  const { steps } = phoneStartUp();
  rig.start();
  rig.run(...steps.map(({ command, response }) => `${command} ${response}`));
  await rig.wait(90_000);
  const summary = rig.summary();
  for (
    const sentence of [
      `The modem powered the card.\nIt sent ${steps.length} commands, the last 90 s ago.`,
      `The modem read ICCID ${IDENTITIES[0].iccid} and IMSI ${IDENTITIES[0].imsi}.`,
      "The modem sent no PIN; it only asked how many tries are left",
      "The card accepted all 3 AUTHENTICATEs.",
      'the update status "updated" to EF.LOCI.',
      'the update status "updated" to EF.EPSLOCI.',
    ]
  ) assert.ok(summary.includes(sentence), `${sentence}\n\n${summary}`);
  assert.doesNotMatch(summary, /refused|FPLMN|no answer/);
  assert.deepEqual(rig.codes(), []);
});

Deno.test("three refusals in a row are a problem until one is accepted, or the card leaves", () => {
  const rig = observed();
  rig.run(SELECT_USIM, WRONG_MAC, WRONG_MAC);
  assert.deepEqual(rig.codes(), []);
  rig.start();
  rig.run(WRONG_MAC);
  assert.deepEqual(rig.codes(), ["authFailed"]);
  assert.match(rig.summary(), /refused all 3 AUTHENTICATEs with a wrong MAC: the network has/);
  rig.run(`${AUTHENTICATE} 6110`, "80f2000c00 9000");
  assert.deepEqual(rig.codes(), ["authFailed"]);
  rig.run(...ACCEPTED, OUT_OF_SYNC, `${AUTHENTICATE} 9864`);
  assert.deepEqual(rig.codes(), []);
  rig.run(WRONG_MAC);
  assert.deepEqual(rig.codes(), ["authFailed"]);
  const { accepted, wrongMac, outOfSync, other, unfetched } =
    rig.explain().progress.authentications;
  assert.deepEqual([accepted, wrongMac, outOfSync, other, unfetched], [1, 4, 1, 1, 1]);
  rig.remove();
  assert.deepEqual(rig.codes(), []);
  rig.insert("another");
  assert.doesNotMatch(rig.summary(), /AUTHENTICATE/);
});

Deno.test("a GSM SIM is followed too, and an SRES is not taken for a tag", () => {
  const rig = observed();
  rig.run("a0a40000027f20 9f16", "a0a40000026f07 9f0f", "a0b0000009 9804");
  assert.match(rig.summary(), /asked for a PIN before it would give the IMSI/);
  rig.run(`a020000108${"31".repeat(8)} 9804`, `a020000108${"32".repeat(8)} 9000`);
  rig.run("a0b0000009 0829261021436587099000");
  rig.run(`a088000010${"10".repeat(16)} 9f0c`, `a0c000000c dc${"00".repeat(11)}9000`);
  assert.deepEqual(rig.explain().summary.slice(2), [
    "The modem read IMSI 262011234567890.",
    "The modem did not read the ICCID.",
    "The card refused PIN1 1 time and accepted PIN1 1 time.",
    "The card accepted 1 AUTHENTICATE.",
  ]);
});

Deno.test("a refused PIN is told with its tries, and a blocked one as blocked", () => {
  const rig = observed();
  const verify = `0020000108${"31".repeat(8)}`;
  rig.run("0020000100 63c3", `${verify} 63c2`, `${verify} 63c1`);
  assert.match(rig.summary(), /The card refused PIN1 2 times; 1 try left\./);
  rig.run(`${verify} 63c0`);
  assert.match(rig.summary(), /refused PIN1 3 times and has blocked PIN1\./);
  rig.run(`002c000110${"31".repeat(16)} 9000`);
  assert.match(rig.summary(), /refused PIN1 3 times\.\nThe card accepted PUK1 1 time\./);
  rig.run(`${verify} 9000`);
  assert.match(rig.summary(), /refused PIN1 3 times and accepted PIN1 1 time\./);
  rig.run(`${verify} 63c2`);
  assert.match(rig.summary(), /accepted PIN1 1 time and refused PIN1 4 times; 2 tries left/);
});

Deno.test("a network's rejection is read from what the card has accepted", () => {
  const rig = observed();
  rig.run(SELECT_USIM, "00a4000c026f7b 9000", "00d600000962f210ffffff130062 9000");
  rig.run("00d600090300f110 6982", `00d68b000b${"aa".repeat(10)}02 9000`, "00d68c0d0103 9000");
  rig.run("00a4080c067fff5fc04f01 9000", `00d6000014${"aa".repeat(19)}02 9000`);
  rig.run("00a4080c047fff6fe3 9000", "00d6000004aaaaaa01 9000");
  const { forbidden, updateStatus } = rig.explain().progress;
  assert.deepEqual(forbidden, ["262-01", "310-260"]);
  assert.deepEqual(updateStatus, {
    "EF.LOCI": "PLMN not allowed",
    "EF.PSLOCI": "routing area not allowed",
    "EF.5GS3GPPLOCI": "roaming not allowed",
  });
  rig.run("00d68d0003ffffff 9000");
  assert.match(
    rig.summary(),
    /wrote 310-260 to EF.FPLMN, the.*\n.*262-01 .* has erased that since/,
  );
});

Deno.test("nothing is made of the ISIM's 6F07, or of a file that is in doubt", () => {
  const rig = observed();
  rig.run("00a4040c07a0000000871004 9000", "00a4000c026f07 9000", READ_IMSI.replace("87", "00"));
  assert.match(rig.summary(), /did not read the ICCID or the IMSI/);
  rig.run(SELECT_USIM, "00a4000c026f07 9000");
  rig.begin("00a4000c026f08")("tooMany");
  rig.run(READ_IMSI.replace("87", "00"));
  assert.match(rig.summary(), /was not seen to read the ICCID or the IMSI/);
  assert.equal(rig.explain().events.at(-1).file, null);
});

Deno.test("ten resets in a minute are a loop only for a modem that never reached the IMSI", async () => {
  const resets = async (rig, count, apartMs) => {
    for (let n = 0; n < count; n++) await rig.wait(apartMs).then(() => rig.start());
    return rig.codes();
  };
  const talking = (options?) => {
    const rig = observed(options);
    rig.start();
    rig.run(SELECT_USIM);
    return rig;
  };
  const rig = talking();
  assert.deepEqual(await resets(rig, 20, 7000), []);
  await rig.wait(60_000);
  assert.deepEqual(await resets(rig, 9, 1000), []);
  assert.deepEqual(await resets(rig, 1, 1000), ["resetLoop"]);
  assert.match(rig.summary(), /reset it 30 times/);
  await rig.wait(60_000);
  assert.deepEqual(rig.codes(), []);
  assert.deepEqual(await resets(rig, 10, 1000), ["resetLoop"]);
  rig.run(SELECT_USIM, READ_IMSI);
  assert.deepEqual(await resets(rig, 15, 100), []);
  assert.deepEqual(await resets(talking({ isModem: false }), 15, 100), []);
  for (const doubt of ["00a4040c05a000000087 9000", "00a4080c047f106fff 6a82"]) {
    const unsure = talking();
    unsure.run(doubt, "00a4000c026f07 9000", READ_IMSI.replace("87", "00"));
    assert.deepEqual(await resets(unsure, 15, 100), [], doubt);
    assert.match(unsure.summary(), /was not seen to read/);
  }
});

Deno.test("a minute without a command is a problem of a modem, and not of a shell", async () => {
  const [rig, shell] = [observed(), observed({ isModem: false })];
  await rig.wait(59_999);
  assert.deepEqual(rig.codes(), []);
  await Promise.all([rig.wait(1), shell.wait(60_000)]);
  assert.deepEqual([rig.codes(), shell.codes()], [["modemSilent"], []]);
  assert.equal(rig.summary(), "The modem has not powered the card, which was inserted 60 s ago.");
  rig.run(SELECT_USIM);
  assert.deepEqual(rig.codes(), []);
  rig.remove();
  rig.insert();
  rig.remove();
  await rig.wait(60_000);
  assert.deepEqual(rig.codes(), []);
});

Deno.test("a command that hangs is told while it waits, and after the modem has given up", async () => {
  const rig = observed();
  rig.run(SELECT_USIM);
  const end = rig.begin("00b0870009");
  await rig.wait(30_000);
  assert.match(rig.summary(), /READ BINARY of EF.IMSI \(00b0870009\) still waits .* 30 s/);
  end("reset");
  assert.match(rig.summary(), /gave up on READ BINARY of EF.IMSI .* reset after 30 s without/);
  assert.match(rig.log.lines.at(-1), /^error READ BINARY 00b0870009 failed: .* after 30 s/);
  rig.remove();
  rig.insert();
  assert.match(rig.summary(), /gave up/);
  rig.remove();
  rig.insert("another");
  assert.doesNotMatch(rig.summary(), /gave up/);
});

Deno.test("what an eSIM's last profile did is not told of the next", () => {
  const rig = observed();
  rig.run("00b082000a 980001010000000010f99000", SELECT_USIM, READ_IMSI);
  rig.run(WRONG_MAC, WRONG_MAC, WRONG_MAC);
  rig.start();
  rig.run("00b082000a 980001010000000020f79000");
  assert.match(rig.summary(), /read ICCID 8900101000000000027\.\n[^]*sent no AUTHENTICATE/);
  assert.deepEqual(rig.codes(), []);
});

Deno.test("a PIN or an AUTHENTICATE that hangs is not said to have never been sent", () => {
  for (const [command, denial] of [["002000010131", /no PIN/], [AUTHENTICATE, /no AUTHENTICATE/]]) {
    const rig = observed();
    rig.run(SELECT_USIM);
    assert.match(rig.summary(), denial);
    rig.begin(command);
    assert.doesNotMatch(rig.summary(), denial);
  }
});
