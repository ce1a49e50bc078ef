// A seeded simulation of one slot: cards, maps and clients change at any moment, and every call to
// the reader finishes when the simulation says so.
import assert from "node:assert/strict";
import fc from "fast-check";
import { SlotScheduler } from "../../src/bankd/slot_scheduler.ts";
import { iccidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { check } from "../support/property.ts";

const CLIENT = { clientId: 23, slotNr: 0 };
const COMMAND = Uint8Array.fromHex("80f2000c00");
const CARDS = [0, 1, 2].map((index) => ({ iccid: iccidOf(index), soft: new SoftCard(index) }));

class World {
  card;
  /** As pcscd counts them. It misses a swap that made a command fail. */
  insertion = 0;
  mappedIccid;
  /** Calls to the reader that have yet to finish, and timers. */
  calls = [];
  timers = new Set();
  handles = 0;
  /** The insertions whose card the slot has tried to read. */
  asked = new Set();
  faults = [];
  served = 0;
  slot = new SlotScheduler({
    bank: { bankId: 1, slotNr: 0 },
    openCard: (_, { alone }) => this.open(alone),
    clock: {
      after: (_, action) => (this.timers.add(action), { cancel: () => this.timers.delete(action) }),
    },
    problems: { raise() {}, clear() {} },
    wantsIccid: () => true,
    onChange() {},
  });

  look() {
    this.slot.onReader({ reader: "R", insertion: this.card && this.insertion });
  }

  /** Resolves when the simulation lets the call finish: to "fail" if the card fails. */
  turn(kind) {
    return new Promise((finish) => this.calls.push({ kind, finish }));
  }

  async open(alone) {
    if (this.handles > 0) this.faults.push("the card was opened before its power-down");
    await this.turn("connect");
    const { card, insertion } = this;
    if (!card) throw new Error("There is no card");
    this.handles++;
    await this.turn("look");
    this.look();
    let isReset = true;
    const reset = async () => {
      if (insertion !== this.insertion) throw new Error("The card was removed");
      card.soft.reset();
      isReset = true;
      await undefined;
    };
    const transmit = async (command) => {
      const isClients = command === COMMAND;
      if (isClients && (alone || !isReset)) this.faults.push("a client met what a reading left");
      isReset &&= isClients;
      if (insertion !== this.insertion) throw new Error("The card was removed");
      if (isClients && (this.mappedIccid ?? card.iccid) !== card.iccid) {
        this.faults.push(`a map for ${this.mappedIccid} gave ${card.iccid}`);
      }
      if (!isClients) this.asked.add(insertion);
      else if (this.asked.has(insertion)) this.served++;
      else this.faults.push("a client got a card that had not been read");
      const answer = card.soft.transmit(command);
      // Of the slot's own commands, only the ICCID's reading waits, so that runs get further.
      if (!isClients && command.toHex() !== "00b000000a") return answer;
      if (await this.turn("transmit") === "fail") throw new Error("The card is silent");
      return answer;
    };
    const close = () => this.turn("close").then(() => this.handles--);
    return { atr: card.soft.atr, transmit, reset, close };
  }

  /** A client that sends commands for as long as it may. */
  connect() {
    const session = {
      ended: false,
      isServed: false,
      end: () => session.ended = true,
      keepWaiting() {},
      async serve(card) {
        session.isServed = true;
        while (!session.ended) await card.transmit(COMMAND).catch(session.end);
      },
    };
    if (this.slot.client && !this.slot.session) this.slot.attach(session);
  }

  async step([kind, index]) {
    const card = CARDS[index];
    if (kind === "swap") [this.card, this.insertion] = [card, this.insertion + 1];
    else if (kind === "swap unseen") {
      if (this.calls[0]?.kind !== "transmit" || !this.card || !card) return;
      this.card = card;
      this.calls.shift().finish("fail");
    } else if (kind === "look") this.look();
    else if (kind === "map") this.slot.map(CLIENT, this.mappedIccid = card?.iccid);
    else if (kind === "unmap") this.slot.unmap("");
    else if (kind === "connect") this.connect();
    else if (kind === "leave") this.slot.session?.end();
    else if (kind === "timer") {
      for (const action of [...this.timers]) this.timers.delete(action) && action();
    } else this.calls.shift()?.finish();
    for (let turn = 0; turn < 150; turn++) await undefined;
  }
}

const kinds = fc.oneof(
  { weight: 3, arbitrary: fc.constant("finish") },
  {
    weight: 2,
    arbitrary: fc.constantFrom(
      ...["swap", "swap unseen", "look", "look", "map", "map", "unmap"],
      ...["connect", "connect", "connect", "leave", "timer"],
    ),
  },
);
const steps = fc.array(fc.tuple(kinds, fc.nat(CARDS.length)), { maxLength: 200, size: "max" });

Deno.test("a map by ICCID never yields another card, and in the end yields its own", async () => {
  let served = 0;
  await check(
    fc.asyncProperty(steps, async (steps) => {
      const world = new World();
      for (const step of steps) await world.step(step);
      served += world.served;

      // Left in peace, the slot comes to know its card, and serves a client that may have it.
      for (const kind of ["look", "leave"]) await world.step([kind]);
      for (let round = 0; round < 20; round++) {
        for (const kind of ["timer", "finish"]) await world.step([kind]);
      }
      for (let round = 0; round < 10; round++) {
        for (const kind of ["connect", "finish"]) await world.step([kind]);
      }
      const { card, slot, mappedIccid = card?.iccid } = world;
      assert.deepEqual(world.faults, []);
      assert.deepEqual([slot.status.present, slot.status.iccid], [!!card, card?.iccid]);
      if (slot.client) assert.equal(slot.session.isServed, !!card && mappedIccid === card.iccid);
    }),
    1500,
  );
  assert.ok(served > 500, `Clients sent only ${served} commands`);
});
