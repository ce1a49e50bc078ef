import assert from "node:assert/strict";
import fc from "fast-check";
import { describeCommand, describeResponse, SecretTracker } from "../../src/iso7816/masking.ts";
import { BankServer, slotMap, startBankd } from "../support/harness.ts";
import { ScriptedServer } from "../support/peers.ts";
import { run } from "../support/program.ts";
import { check } from "../support/property.ts";
import { until } from "../support/wait.ts";

const hex = (text) => Uint8Array.fromHex(text);

/** Runs steps such as "00a4000c022fe2 6a82", and tells whether the last one's response is shown. */
function shows(...steps) {
  const tracker = new SecretTracker();
  return steps.map((step) => {
    const [command, sw = "9000"] = step.split(" ");
    const hidden = tracker.hidesResponse(hex(command));
    if (sw !== "lost") tracker.noteResponse(hex(command), hex(sw));
    return !hidden;
  }).at(-1);
}

const [ICCID, KEYS] = ["00a4000c022fe2", "00a4000c026f08"];
const [READ, GET, AUTHENTICATE] = ["00b000000a", "00c0000010", "0088008101aa 6110"];

Deno.test("only the data of a few commands is shown, in their own classes", () => {
  const isShown = (cla, ins) =>
    /3132$/.test(describeCommand(Uint8Array.of(cla, ins, 0, 0, 2, 49, 50)));
  const shown = (cla) =>
    Uint8Array.from(Array(256).keys().filter((ins) => isShown(cla, ins))).toHex();
  assert.deepEqual([0x00, 0xa0, 0x80, 0x90].map(shown), ["04104488a4", "04104488a4", "10aa", ""]);
  assert.equal(describeCommand(hex("00a40004023f00")), "SELECT 00a4000402 3f00");
  assert.equal(describeCommand(hex("00200001023132")), "VERIFY PIN 0020000102 <2 bytes masked>");
  assert.match(describeCommand(hex("00a40004023f00" + "00200001023132")), /<9 bytes masked>$/);
});

Deno.test("a read is shown only while a harmless file is sure to be selected", () => {
  assert.ok(shows(ICCID, READ));
  assert.ok(shows("00a40804047fff6f07 6110", GET, "80f2000c00", READ, "00b2010410"));
  assert.ok(shows(ICCID, "01a4000c026f08", READ));
  for (
    const before of [
      [],
      [KEYS],
      [ICCID, KEYS],
      [ICCID, `${KEYS} lost`],
      [KEYS, `${ICCID} 6a82`],
      [KEYS, "01a4000c022fe2"],
      ["00a4040c022fe2"],
      [ICCID, "00b0880001"],
      [ICCID, "00b2014401"],
      [ICCID, "00d6880001aa"],
      [ICCID, "0170800000"],
    ]
  ) assert.ok(!shows(...before, READ), `${before}`);
  assert.ok(!shows(ICCID, "00b0880021"));
});

Deno.test("GET RESPONSE is shown only right after a harmless command that announced data", () => {
  assert.ok(shows(AUTHENTICATE, `${KEYS} 6110`, GET));
  assert.ok(shows(`${KEYS} 6120`, `${GET} 6c20`, `${GET} 6110`, GET));
  assert.ok(shows("a0a40000027f20 9f10", "a0c0000010"));
  for (
    const before of [
      [],
      [AUTHENTICATE],
      [AUTHENTICATE, `${GET} 6110`],
      [AUTHENTICATE, "80f2000c00"],
      [AUTHENTICATE, ICCID],
      [AUTHENTICATE, "01a40004023f00 6110"],
      [`${ICCID} 6110`, "80c2000001aa 6110"],
    ]
  ) assert.ok(!shows(...before, GET), `${before}`);
});

Deno.test("a response shows its status word and meaning, hidden or not", () => {
  assert.equal(describeResponse(hex("db089000"), true), "<2 bytes masked> 9000 (success)");
  assert.equal(describeResponse(hex("63c2"), false), "63c2 (not verified; 2 tries left)");
  assert.equal(describeResponse(hex("90"), false), "no status word");
});

Deno.test("whatever came before, AUTHENTICATE's answer and EF.Keys are hidden", () => {
  const step = fc.oneof(
    fc.constantFrom(ICCID, `${ICCID} 6110`, READ, GET),
    fc.uint8Array({ minLength: 5, maxLength: 9 }).map((bytes) => bytes.toHex()),
  );
  check(
    fc.property(
      fc.array(step),
      (before) =>
        !shows(...before, AUTHENTICATE) && !shows(...before, AUTHENTICATE, GET) &&
        !shows(...before, KEYS, READ),
    ),
  );
});

Deno.test("keys that a modem stores are in neither the client's log nor the bankd's", async () => {
  const debug = ["-d", "DMAIN:DBANKDW:DRSPRO"];
  using bankServer = new BankServer(), server = new ScriptedServer();
  await using bankd = await startBankd(bankServer, ["--soft-sim", "-b", 1, ...debug]);
  await until("the bankd", () => bankServer.connections[0]?.pdus.length);
  bankServer.connections[0].send("createMappingReq", slotMap(1, 0, 0));
  server.bank = { host: "127.0.0.1", port: bankd.port };
  const keys = "c1".repeat(33);
  const input = [ICCID, READ, "00a4040c07a0000000871002", "0020000108" + "31323334ffffffff"]
    .concat(KEYS, `00d6000021${keys}`, "00b0000021").join("\n");
  const client = await run("osmo-remsim-client-shell", ["-p", server.port, ...debug], { input });
  assert.match(client.stdout, /R-APDU: (c1 ){33}90 00 \n$/);
  await bankd.waitFor(/< <33 bytes masked>/);
  for (const log of [client.stderr, bankd.stderr]) {
    assert.match(log, /> UPDATE BINARY 00d6000021 <33 bytes masked>/);
    assert.match(log, /< 98\w{18} 9000/);
    assert.doesNotMatch(log, /c1c1|31323334/);
  }
});
