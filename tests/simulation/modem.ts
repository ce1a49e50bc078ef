import assert from "node:assert/strict";
import type { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { answerOf, COMMAND_TIMEOUT_MS } from "./bank.ts";
import type { World } from "./world.ts";

/** What a modem does again and again, so that read-ahead has something to learn. */
const ROUTINE = ["00a40004026f07", "00c0000003", "00b2010403", "00b2020403", "00b2030403"];
const PATIENCE_MS = COMMAND_TIMEOUT_MS + 1500;

const NULL_BYTE = 0x60;

/** A modem that checks every answer, on a firmware model. */
export class Modem {
  /** Real answers in a row. */
  streak = 0;
  /** The cards that were in the slot since the present command began. */
  cards: number[] = [];
  /** When the last reset began, and when it ended. */
  resetAt = -Infinity;
  releasedAt = -Infinity;
  /** Bytes from before a reset wait for its next header, through no fault of the client. */
  spoilt = false;
  #serial = 0;
  #step = 0;
  #boots = 0;
  #exchange;
  #inPps = false;

  constructor(readonly world: World, readonly firmware: FirmwareSlot) {
    firmware.modem = {
      onAtr: () => this.#onAtr(),
      onBytes: (bytes) => this.#receive([...bytes]),
      onResetPulse: () => this.reset(true, 300),
    };
  }

  /** Whether it has begun a command. */
  get hasAsked() {
    return this.#exchange !== undefined;
  }

  reset(cold: boolean, holdMs: number) {
    this.#stop();
    this.firmware.setLines({ reset: true });
    this.firmware.setLines({ vcc: !cold });
    this.releasedAt = Infinity;
    this.#later(holdMs, () => {
      this.releasedAt = this.world.now;
      if (this.world.random() < 0.3) this.firmware.setLines({ reset: false });
      this.firmware.setLines({ vcc: true });
      this.firmware.setLines({ reset: false });
    });
  }

  #stop() {
    this.#boots++;
    this.#exchange = undefined;
    this.#inPps = false;
    this.resetAt = this.world.now;
  }

  #resetAnyhow() {
    const { world } = this;
    this.reset(world.random() < 0.5, world.pick([1, 10 + world.random(50)]));
  }

  /** From 0.9, an ATR also comes when the remote SIM is selected under a powered modem. */
  #onAtr() {
    const { world, resetAt } = this;
    this.#stop();
    this.resetAt = resetAt;
    this.spoilt = this.firmware.hasQueuedBytes;
    // 0.7 can hide a reset, and a GET RESPONSE would then rightly get the data from before it.
    if (this.firmware.version === "0.7") this.#step = 0;
    this.#later(world.random(world.pick([1, 40])), () => {
      if (world.fault(0.3)) return this.#resetAnyhow();
      this.#inPps = world.random() < 0.5;
      if (this.#inPps) this.firmware.receiveBytes([0xff, 0x10, 0x96, 0x79]);
      else this.#begin();
    });
  }

  #later(delay, action) {
    const boots = this.#boots;
    this.world.after(delay, () => boots === this.#boots && action());
  }

  #begin() {
    const id = (++this.#serial).toString(16).padStart(4, "0");
    // The last is too short a read, which T=0 must mend with 6Cxx.
    const oneOffs = [`00d6${id}02${id}`, `0088${id}01aa`, `00ca${id}03`, `00ca${id}01`];
    const command = this.world.random() < 0.7
      ? ROUTINE[this.#step++ % ROUTINE.length]
      : this.world.pick(oneOffs);
    this.cards = this.cards.slice(-1);
    this.#send(command, command);
  }

  /** `origin` is the command whose answer this TPDU is after. */
  #send(tpdu: string, origin: string) {
    const exchange = this.#exchange = { tpdu: Uint8Array.fromHex(tpdu), origin, data: [] };
    this.#later(
      PATIENCE_MS,
      () =>
        assert.ok(this.#exchange !== exchange || !this.firmware.enabled, `${tpdu} waits for ever`),
    );
    this.firmware.receiveBytes(exchange.tpdu.subarray(0, 5));
    if (this.world.fault(0.04)) {
      const { world } = this;
      const when = world.random(world.pick([2, 40]));
      this.#later(when, () => this.#resetAnyhow());
    }
  }

  #receive(bytes: number[]) {
    if (this.#inPps) {
      this.#inPps = false;
      return this.#later(1, () => this.#begin());
    }
    if (bytes.every((byte) => byte === NULL_BYTE)) return;
    if (this.spoilt) return this.reset(true, 30);
    assert.ok(this.#exchange, "the modem got bytes that it did not ask for");
    const { tpdu, origin, data } = this.#exchange;
    if (bytes[0] === tpdu[1]) {
      assert.equal(bytes.length - 1, tpdu.length > 5 ? 0 : tpdu[4], "data of a wrong length");
      data.push(...bytes.slice(1));
      if (tpdu.length > 5) this.#later(1, () => this.firmware.receiveBytes(tpdu.subarray(5)));
      return;
    }
    this.#exchange = undefined;
    const response = Uint8Array.from([...data, ...bytes]).toHex();
    const followUp = { "6103": "00c0000003", "6c03": tpdu.subarray(0, 4).toHex() + "03" }[response];
    if (followUp) return this.#later(1, () => this.#send(followUp, origin));
    if (response === "6f00") this.streak = 0;
    else {
      // After a swap, a follow-up is a command of its own for the new card.
      const right = this.cards.map((card) => answerOf(origin, card))
        .concat(this.cards.slice(1).map((card) => answerOf(tpdu.toHex(), card)));
      assert.ok(right.includes(response), `${origin} got ${response}, not ${right}`);
      this.streak++;
    }
    this.#later(response === "6f00" ? 200 : this.world.random(60), () => this.#begin());
  }
}
