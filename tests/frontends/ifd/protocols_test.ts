// However an application connects, the card gets T=0. pcsc_app.c sends each command with the PCI
// that it received with the last answer, so a second answer shows that the driver left that alone.
import assert from "node:assert/strict";
import { CARD_ATR } from "../../support/peers.ts";
import { RAW, Rig, T0, T1 } from "./rig.ts";

const ANY_OLD = 0x1000;
const APDUS = ["00a40004023f0000", "00700000"];
const TPDUS = ["00a40004023f00", "0070000000"];

/** A rig whose card can be swapped for one with another ATR. */
async function withCards(test) {
  await using rig = new Rig();
  const scan = await rig.start();
  await scan.inserted();
  let insertions = 1;
  const insert = async (atr) => {
    rig.bank.sendAtr(await rig.bank.connection(), atr);
    await scan.waitFor(/Card inserted, *\n\s+ATR/, "stdout", ++insertions);
  };
  const works = async (mask, active, pci = 0) => {
    rig.bank.log = [];
    const lines = await rig.pcscApp(mask, APDUS, { pci });
    assert.deepEqual(lines, [`protocol ${active}`, "9000", "9000"]);
    assert.deepEqual(rig.bank.commands, TPDUS);
  };
  const refused = async (mask) => {
    rig.bank.log = [];
    assert.ok(!(await rig.pcscApp(mask, APDUS)).includes("9000"));
    assert.deepEqual(rig.bank.commands, []);
  };
  await test({ insert, works, refused });
}

Deno.test("every connect mask with T=0 or RAW works, also on the next card", () =>
  withCards(async ({ insert, works, refused }) => {
    await works(T0, T0);
    await works(T0 | T1, T0);
    await works(ANY_OLD, T0, ANY_OLD);
    await refused(T1);
    // pcscd chooses RAW without telling the driver, which has last heard of the earlier card.
    await insert("3b021450");
    for (const mask of [RAW, T0 | RAW, T0 | T1 | RAW]) await works(mask, RAW);
    await works(RAW, RAW, ANY_OLD);
    await insert(CARD_ATR);
    await works(T0, T0);
  }));

Deno.test("a card that offers T=0 works in whichever order it lists its protocols", () =>
  withCards(async ({ insert, works }) => {
    await insert("3b80800101");
    await works(T0 | T1, T0);
    // T=1 and then T=0: bare, and with TA1, TC1, TA3, TB3 and historical bytes around them.
    for (const atr of ["3b80810001", "3bd2960081b1fe450014508b"]) {
      await insert(atr);
      await works(T0, T0);
      await works(T0 | T1, T1);
      await works(T0 | T1 | RAW, RAW);
    }
  }));

Deno.test("a card that cannot speak T=0 is refused", () =>
  withCards(async ({ insert, refused }) => {
    // Only T=1; T=1 and T=15; and T=1 in the specific mode, although T=0 is listed.
    for (const atr of ["3b800181", "3b80811f031d", "3b8091010010"]) {
      await insert(atr);
      await refused(T0 | T1);
    }
  }));
