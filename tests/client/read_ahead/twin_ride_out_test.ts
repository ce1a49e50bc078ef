// The comparison of twin cards through the real slot, links and bankd, while the link is cut at
// random bytes and ride-out resumes the session.

import assert from "node:assert/strict";
import fc from "fast-check";
import { Bankd } from "../../../src/bankd/bankd.ts";
import { SlotRunner } from "../../../src/client/slot_runner.ts";
import { Server } from "../../../src/server/server.ts";
import { BANKD, CLIENT, SERVER } from "../../simulation/bank.ts";
import { Network } from "../../simulation/network.ts";
import { forEachSeed, type World } from "../../simulation/world.ts";
import { FUZZ_SECONDS } from "../../support/property.ts";
import { hex } from "./rig.ts";
import { scripts, Twins } from "./twin.ts";
import { Card, CardWithOneBuffer } from "./twin_cards.ts";

const RUNS = 60 + 20 * FUZZ_SECONDS;

/** A slot with read-ahead and ride-out, 100 ms from this card. */
async function connect(world: World, card) {
  const transport = new Network(world), { clock } = world;
  const route = Object.assign(transport.route(BANKD.port), { latencyMs: 65, splits: true });
  const server = new Server({ address: SERVER, transport, clock });
  const slowly = (action) => world.sleep(1 + world.random(8)).then(action);
  const powered = {
    atr: card.atr,
    transmit: (command) => slowly(() => card.transmit(command)),
    reset: () => slowly(card.reset),
    close: () => slowly(card.reset),
  };
  const openCard = () => Promise.resolve(powered);
  new Bankd({
    address: BANKD,
    server: SERVER,
    bankId: 1,
    slotCount: 1,
    transport,
    clock,
    openCard,
  });
  let isInserted = false;
  const slot = new SlotRunner({
    ...{ server: SERVER, clientSlot: CLIENT, commandTimeoutMs: 60_000, transport, clock },
    ...{ readAhead: true, rideOutMs: 30_000 },
  }, { onInsert: () => isInserted = true, onRemove: () => assert.fail("the card was removed") });
  slot.start();
  server.addMap({ bank: { bankId: 1, slotNr: 0 }, client: CLIENT });
  await world.run(60_000, () => isInserted);
  return { slot, route };
}

async function ask(world: World, slot: SlotRunner, command: string) {
  let outcome;
  slot.transmit(hex(command), (got) => outcome = got);
  await world.run(world.now + 120_000, () => outcome !== undefined);
  return outcome.toHex?.() ?? outcome;
}

Deno.test("guesses and follow-ups give the twin's answers wherever the link is cut", async () => {
  const totals = { riddenOut: 0, hits: 0, misses: 0 };
  await forEachSeed(RUNS, async (world) => {
    const Kind = world.pick([Card, CardWithOneBuffer]);
    const twins = new Twins(new Kind(), new Kind());
    const { slot, route } = await connect(world, twins.behind);
    twins.forgetCommands();
    const [script] = fc.sample(scripts, { seed: Math.floor(world.random(2 ** 30)), numRuns: 1 });
    const modem = twins.play(script);
    for (let turn = modem.next(); !turn.done;) {
      const { command, reset, waitMs = world.random(8) } = turn.value;
      for (const near of world.fault(0.1) ? route.open : []) {
        world.pick([near, near.other]).bytesToCut = Math.floor(world.random(400));
      }
      for (const resetActive of reset ? [true, false] : []) {
        slot.setLines({ resetActive, vccPresent: true });
      }
      await world.run(world.now + waitMs);
      turn = modem.next(command && await ask(world, slot, command));
    }
    const { readAhead, rideOut } = slot.status();
    for (const key in totals) totals[key] += { ...readAhead, ...rideOut }[key];
  });
  assert.ok(Object.values(totals).every((total) => total > 3 * RUNS), JSON.stringify(totals));
});
