import assert from "node:assert/strict";
import { startRackBank } from "../support/rack_bank.ts";
import { until } from "../support/wait.ts";
import { dialCard } from "../support/harness.ts";

Deno.test("a mute card delays no other slot, and is served once it answers", async () => {
  await using stack = new AsyncDisposableStack();
  const { bankd, maps, path } = await startRackBank(stack, 0);
  const dial = async (slotNr) => stack.use(await dialCard(bankd.port, maps[slotNr]));
  const mark = (name) => Deno.writeTextFileSync(`${path}/${name}`, "");
  mark("mute-0");
  const waiting = await dial(0);
  assert.equal(waiting.result, "cardNotPresent");
  mark("hold");
  await until(
    "a call that asks about the mute card",
    () => Deno.stat(`${path}/held`).catch(() => false),
  );

  const neighbour = await dial(1);
  assert.equal(neighbour.result, "ok");
  mark("empty-1");
  await neighbour.expectClose();

  for (const name of ["mute-0", "hold"]) Deno.removeSync(`${path}/${name}`);
  await waiting.expect("setAtrReq");
  assert.equal(await waiting.exchange("00b0000702"), "00079000");
});
