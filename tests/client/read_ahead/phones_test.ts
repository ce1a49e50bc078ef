// Short file ids, logical channels and SUSPEND UICC.

import assert from "node:assert/strict";
import { Rig } from "./rig.ts";
import { compareTwins } from "./twin.ts";
import { Card } from "./twin_cards.ts";

const USIM = "00a4040c07a0000000871002", ISIM = "01a4040c07a0000000871004";
const START = [USIM, "0070000001", ISIM];
const IMSI = "00b0870009", LOCI = "00b08b000b", ACC = "00b0860002";
const IMPI = "01b0820040", DOMAIN = "01b0850030";
const STATUS = "80f2000c00", WRITE = "00d6000002aabb";

/** A rig that has seen these commands behind START, and is now at that point again. */
function taught(commands) {
  const rig = new Rig(new Card());
  rig.play(...START, ...commands, STATUS);
  rig.reset();
  rig.play(...START);
  return rig;
}

Deno.test("reads by short file id go ahead on both channels, and each channel is put back", () => {
  const routine = [LOCI, IMPI, IMSI, DOMAIN, ACC];
  const rig = taught(routine);
  assert.deepEqual(rig.play(LOCI), routine);
  assert.deepEqual(rig.play(WRITE), ["01a4000c027fff", "00a4000c027fff", LOCI, WRITE]);
  assert.match(rig.ask(LOCI), /^aabb/);
  assert.equal(rig.ask("01b0000001"), "6986");
});

Deno.test("putting a channel back leaves no response pending that the modem had not left there", () => {
  const before = ["01a40004026f02", "81f2000c00"];
  const rig = taught([...before, LOCI, DOMAIN]);
  assert.ok(rig.play(...before, LOCI).includes(DOMAIN));
  assert.equal(rig.ask("01c0000001"), "6985");
});

Deno.test("a read that a PIN has since allowed or denied is not repeated to put its channel back", () => {
  const [enable, right] = ["28", "20"].map((ins) => `00${ins}00010831323334ffffffff`);
  const wrong = "002000010830303030ffffffff";
  for (const [first, second] of [[wrong, right], [right, wrong]]) {
    const before = [enable, first, "01a4000c026f02", "01b0000001", second];
    const rig = taught([...before, LOCI, DOMAIN]);
    rig.play(...before, LOCI, STATUS);
    assert.deepEqual(rig.reinsertions, []);
  }
});

Deno.test("nothing goes ahead on a channel whose pending response could not be made again", () => {
  const withFcp = "01a4040407a0000000871004";
  assert.deepEqual(taught([withFcp, LOCI, IMPI]).play(withFcp, LOCI), [withFcp, LOCI]);
});

Deno.test("a question to the ISD-R keeps the other channels' positions, and a profile switch does not", () => {
  const isdR = ["0070000001", "02a4040c10a0000005591010ffffffff8900000100"];
  for (const [request, ahead] of [["82e2910003bf2d00", [IMSI]], ["82e2910003bf3100", []]]) {
    const rig = taught([...isdR, request, LOCI, IMSI]);
    rig.play(...isdR, request);
    assert.deepEqual(rig.play(LOCI), [LOCI, ...ahead]);
  }
});

Deno.test("a local PIN that a resumed card has got back is not lost to a SELECT sent ahead", () => {
  const [fdn, leave] = ["00a4080c047fff6f56", ["00a4080c022f05", "00b0000002"]];
  const visit = [fdn, "00b0000001"];
  const script = [
    ...visit,
    ...leave,
    "reset",
    "002000810835363738ffffffff",
    "suspend",
    ...visit,
    "00d6000001",
  ];
  const [direct, behind] = [new Card(), new Card()];
  // The routine is played twice, so that its own history predicts leaving the directory.
  compareTwins(
    [...visit, ...leave, ...visit, ...leave, "suspend", ...visit, ...leave, ...script],
    direct,
    behind,
  );
  assert.equal(behind.snapshot().pins[0x81].verified, true);
});

Deno.test("no search goes ahead while the card may be suspended, as that would delete its saved state", () => {
  const opening = ["00a4080c022f00", "00b2010426"], search = "00a2010401ff";
  const rig = new Rig(new Card());
  rig.play(...opening, search, STATUS), rig.reset();
  assert.deepEqual(rig.play(...opening), opening);
  rig.reset(), rig.play(STATUS, ...opening, search, STATUS), rig.reset();
  assert.deepEqual(rig.play(STATUS, ...opening), [STATUS, ...opening, search]);
});
