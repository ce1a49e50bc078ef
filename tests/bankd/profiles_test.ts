// Cards whose ICCID changes in the reader, under a real pcscd.
import assert from "node:assert/strict";
import {
  eidOf,
  iccidOf,
  imsiOf,
  PLACEHOLDER_ICCID,
  secondProfileOf,
  SoftCard,
} from "../../src/soft_card/soft_card.ts";
import { sleep, until } from "../support/wait.ts";
import { enableProfile } from "./commands.ts";
import { startSite } from "./pcsc_site.ts";

const FIRST = iccidOf(0), SECOND = iccidOf(secondProfileOf(0));
const STATUS = "80f2000c00";

async function send(client, commands) {
  for (const command of commands) await client.exchange(command);
}

/** Switches a card as a program does that is too quick to be seen, and leaves the reset to others. */
function switchUnseen(card, iccid, tag?) {
  for (const hex of enableProfile(iccid, tag)) card.transmit(Uint8Array.fromHex(hex));
  return card;
}

Deno.test("a profile that a client leaves enabled is listed with its IMSI, and can be mapped", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await startSite(stack, [new SoftCard(0)]);
  await site.expectCards("imsi", imsiOf(0));
  await site.map(FIRST, 23);
  await site.map(SECOND, 24);
  const client = await site.dial(0, 23);
  await send(client, enableProfile(SECOND));
  await site.expectCards("iccid", null);
  client.close();
  await site.expectCards("iccid", SECOND);
  await site.expectCards("imsi", imsiOf(secondProfileOf(0)));
  await site.expectCards("eid", eidOf(0));
  assert.equal((await site.dial(0, 24)).result, "ok");
});

Deno.test("a program that holds an idle card is left alone, and its switch is found", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await startSite(stack, [new SoftCard(0)], { flags: ["-s"] });
  const [reader] = site.readers;
  await site.expectCards("iccid", FIRST);
  const lpac = await site.other(0, enableProfile(SECOND), { shared: true });
  const before = [...reader.log];
  await site.expectCards("iccid", null);
  await site.map(SECOND, 24);
  await site.map(0, 25);
  const bySlot = await site.dial(0, 25);
  assert.equal(bySlot.result, "ok");
  assert.equal((await site.server.rest("DELETE", `/slotmaps/${1 << 16}`)).status, 200);
  await site.expectProblems("B1:0 cardBusy");
  assert.deepEqual(reader.log, before);
  await lpac.release();
  const client = await site.dial(0, 24);
  assert.equal(await client.exchange(STATUS), "9000");
  await site.expectProblems();
  // The check has shut other programs out only while it ran.
  await site.other(0, [STATUS], { shared: true });
});

Deno.test("an unseen switch is found before a session or by a waiting map, and never by polling", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await startSite(stack, [new SoftCard(0), new SoftCard(1)]);
  await site.expectCards("iccid", FIRST, iccidOf(1));
  await site.map(FIRST, 23);
  await site.bankd.waitFor(/Mapped to C23/);
  const counts = () => site.readers.map(({ commands }) => commands.length), before = counts();
  await sleep(4000);
  assert.deepEqual(counts(), before);

  switchUnseen(site.readers[0].card, SECOND);
  assert.equal((await site.dial(0, 23)).result, "cardNotPresent");
  await site.expectCards("iccid", SECOND);
  const wanted = iccidOf(secondProfileOf(1));
  await site.map(wanted, 24);
  await until(
    "a round of the search",
    () => counts()[1] > before[1] && site.readers[1].log.at(-1) === "off",
  );
  switchUnseen(site.readers[1].card, wanted);
  assert.equal((await site.dial(1, 24)).result, "ok");
});

for (const [name, lines] of [["warm", [true, true]], ["cold", [false, false]]]) {
  Deno.test(`a modem keeps the card whose profile it switches with a ${name} reset`, async () => {
    await using stack = new AsyncDisposableStack();
    const site = await startSite(stack, [new SoftCard(0)]);
    await site.map(FIRST, 23);
    await site.map(SECOND, 24);
    const modem = await site.dial(0, 23);
    await send(modem, enableProfile(SECOND));
    modem.lines(...lines);
    await site.expectCards("iccid", SECOND);
    assert.equal(site.readers[0].log.includes(STATUS), false);
    assert.equal(await modem.exchange("00b0000001"), "6986");
    await modem.settle();
    assert.deepEqual([modem.closed, site.bankd.stderr.includes("Mapped to C24")], [false, false]);
    modem.close();
    assert.equal((await site.dial(0, 24)).result, "ok");
  });
}

Deno.test("a switch by another program during a cold reset ends a session by ICCID", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await startSite(stack, [new SoftCard(0)]);
  await site.map(FIRST, 23);
  const modem = await site.dial(0, 23);
  await send(modem, [STATUS]);
  switchUnseen(site.readers[0].card, SECOND);
  modem.lines(false, false);
  modem.command(STATUS);
  await modem.expectClose();
  assert.equal(modem.answers().length, 1);
  await site.expectCards("iccid", SECOND);
});

Deno.test("two empty eSIMs are told apart by EID, and stop being duplicates", async () => {
  await using stack = new AsyncDisposableStack();
  const empty = (index) => switchUnseen(new SoftCard(index), iccidOf(index), "bf32");
  const site = await startSite(stack, [empty(0), empty(1)]);
  await site.expectCards("iccid", PLACEHOLDER_ICCID, PLACEHOLDER_ICCID);
  await site.expectCards("eid", eidOf(0), eidOf(1));
  await site.expectProblems("B1:0 duplicateCard", "B1:1 duplicateCard");
  await (await site.other(1, enableProfile(iccidOf(1)))).release();
  await site.expectCards("iccid", PLACEHOLDER_ICCID, iccidOf(1));
  await site.expectProblems();
});

Deno.test("a second card with the ICCID of one in use cuts nobody off", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await startSite(stack, [new SoftCard(0), undefined]);
  await site.map(FIRST, 23);
  const modem = await site.dial(0, 23);
  await site.readers[1].insert(new SoftCard(0));
  await site.expectProblems("B1:0 duplicateCard", "B1:1 duplicateCard");
  assert.equal(await modem.exchange(STATUS), "9000");
});
