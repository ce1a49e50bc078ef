import { dialogue, RAND, USIM } from "./dialogue.ts";

Deno.test("the GSM class presents the same PINs by their CHV numbers", () => {
  const [pin, pin2, wrong] = ["31323334", "35363738", "30303030"].map((code) => `${code}ffffffff`);
  const card = dialogue(`a028000108 ${pin} > 9000`);
  card.reset();
  dialogue(
    `a0a4000002 7f20 > 9f16
    a088000010 ${RAND} > 9804
    a020000100 > 6708
    a02c000000 > 6710
    a020000208 ${pin2} > 9000
    a020000108 ${wrong} > 9804
    a020000108 ${wrong} > 9804
    a020000108 ${wrong} > 9840
    a02c000010 3132333435363738 ${pin} > 9000
    a088000010 ${RAND} > 9f0c`,
    card,
  );
});

Deno.test("the PIN guards files once enabled, counts failures over resets, and unblocks", () => {
  const [pin, wrong, next] = ["31323334", "30303030", "39393939"].map((code) => `${code}ffffffff`);
  const card = dialogue(`
    0024000110 ${pin} ${next} > 6985
    0028000108 ${pin} > 9000
    0020000108 ${wrong} > 63c2`);
  card.reset();
  dialogue(
    `${USIM} > 9000
    00b0870001 > 6982
    00880080 11 10 ${RAND} > 6982
    00200001 > 63c2
    0020000108 ${pin} > 9000
    0020000100 > 9000
    00b0870001 > 08 9000
    0024000110 ${pin} ${next} > 9000
    0020000108 ${pin} > 63c2
    0026000108 ${pin} > 63c1
    0020000108 ${pin} > 63c0
    0020000108 ${next} > 6983
    0020000100 > 6983
    00b0870001 > 6982
    002c000110 3030303030303030 ${pin} > 63c9
    002c000110 3132333435363738 ${pin} > 9000
    002c000100 > 63ca
    0026000108 ${pin} > 9000
    0020000208 ${pin} > 6a88`,
    card,
  );
  card.reset();
  dialogue(`${USIM} > 9000\n00b0870001 > 08 9000`, card);
});

Deno.test("PIN2 counts as verified only until the USIM's directory is left", () => {
  dialogue(`
    ${USIM} > 9000
    0020008108 35363738ffffffff > 9000
    00a4000c02 5f3b > 9000
    00a4080c04 7fff6f56 > 9000
    00d6000001 01 > 9000
    00a4000c02 3f00 > 9000
    00a4080c04 7fff6f56 > 9000
    00d6000001 00 > 6982
  `);
});
