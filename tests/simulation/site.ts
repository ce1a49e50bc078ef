// The real server and bankd, with software cards that watch how they are used, and a real slot
// whose user checks every answer against a twin of its card.

import assert from "node:assert/strict";
import { Bankd } from "../../src/bankd/bankd.ts";
import { SoftCard } from "../../src/soft_card/soft_card.ts";
import { Server } from "../../src/server/server.ts";
import { SlotRunner } from "../../src/client/slot_runner.ts";
import { BANKD, CLIENT, SERVER } from "./bank.ts";
import { Network } from "./network.ts";
import type { World } from "./world.ts";

/** Channels show a repeated or a lost command, and the rest gives read-ahead something to learn. */
const ROUTINE = [
  ...["0070000001", "00a4000c023f00", "00a4000c022fe2", "00b000000a", "0070000001", "0070800100"],
  ...["00a4000c022f00", "00b2010426", "00b2020426", "0070800200"],
];

export class Site {
  readonly network: Network;
  readonly server: Server;
  bankd: Bankd;
  /** The card in each of two slots. */
  readonly cards = [{ index: 0, powered: false }, { index: 1, powered: false }];
  #nextIndex = 2;
  #onReader;
  #ran = new Set<string>();

  constructor(readonly world: World) {
    const transport = this.network = new Network(world);
    this.server = new Server({ address: SERVER, transport, clock: world.clock });
    this.startBankd();
  }

  startBankd() {
    this.bankd = new Bankd({
      address: BANKD,
      server: SERVER,
      bankId: 1,
      slotCount: 2,
      transport: this.network,
      clock: this.world.clock,
      openCard: (slotNr) => this.#power(slotNr),
      watchReaders: (onReader) => {
        this.#onReader = onReader;
        this.cards.forEach(({ index }, slotNr) => onReader(slotNr, { insertion: index }));
      },
    });
  }

  map(slotNr: number) {
    this.server.addMap({ bank: { bankId: 1, slotNr }, client: CLIENT }, { replace: true });
  }

  swap(slotNr: number) {
    const { index } = this.cards[slotNr] = { index: this.#nextIndex++, powered: false };
    this.#onReader(slotNr, { insertion: index });
  }

  async #power(slotNr: number) {
    const { world } = this, inSlot = this.cards[slotNr], card = new SoftCard(inSlot.index);
    assert.ok(!inSlot.powered, "a card was opened before it had been powered down");
    inSlot.powered = true;
    const work = async (action) => {
      await world.sleep(world.fault(0.005) ? 5000 : world.random(10));
      if (this.cards[slotNr] !== inSlot) throw new Error("The card was pulled");
      return action();
    };
    await world.sleep(world.random(50));
    return {
      atr: Uint8Array.of(0x3b, 0x01, inSlot.index),
      transmit: (command) => {
        const hex = command.toHex();
        // Thrown here, a failure would pass for the card's.
        if (hex.startsWith("00ee") && this.#ran.has(hex)) {
          world.after(0, () => assert.fail(`${hex} ran twice`));
        }
        this.#ran.add(hex);
        return work(() => card.transmit(command));
      },
      reset: () => work(() => card.reset()),
      close: () => world.sleep(world.random(20)).then(() => inSlot.powered = false),
    };
  }
}

export class User {
  readonly slot: SlotRunner;
  /** Answers in a row. */
  streak = 0;
  removals = 0;
  /** Since when a command has been waiting, if one is. */
  waitingSince: number | undefined;
  /** The longest pause between commands. */
  pauseMs = 300;
  #twin: SoftCard | undefined;
  #step = 0;
  #serial = 0;
  #next;

  constructor(readonly world: World, network: Network, settings) {
    this.slot = new SlotRunner({
      server: SERVER,
      clientSlot: CLIENT,
      commandTimeoutMs: 60_000,
      transport: network,
      clock: world.clock,
      ...settings,
    }, {
      onInsert: (atr) => {
        this.#twin = new SoftCard(atr[2]);
        this.reset();
      },
      onRemove: () => {
        this.#twin = undefined;
        this.removals++;
        this.#next?.cancel();
      },
    });
    this.slot.start();
  }

  reset() {
    if (!this.#twin) return;
    this.#twin.reset();
    this.#step = 0;
    this.slot.setLines({ resetActive: true, vccPresent: true });
    this.slot.setLines({ resetActive: false, vccPresent: true });
    this.#later();
  }

  #later() {
    const { world } = this;
    this.#next?.cancel();
    this.#next = world.after(world.random(world.pick([2, 2, this.pauseMs])), () => this.#send());
  }

  #send() {
    const { world } = this;
    const hex = world.random() < 0.1
      ? `00ee${(++this.#serial).toString(16).padStart(4, "0")}00`
      : ROUTINE[this.#step++ % ROUTINE.length];
    const command = Uint8Array.fromHex(hex);
    this.waitingSince = world.now;
    this.slot.transmit(command, (outcome) => {
      this.waitingSince = undefined;
      if (typeof outcome === "string") return this.streak = 0;
      assert.equal(outcome.toHex(), this.#twin.transmit(command).toHex(), `the answer to ${hex}`);
      this.streak++;
      this.#later();
    });
  }
}
