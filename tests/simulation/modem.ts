import type { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { answerOf } from "./bank.ts";
import { CarefulModem } from "./careful_modem.ts";
import type { World } from "./world.ts";

/** What a modem does again and again, so that read-ahead has something to learn. */
const ROUTINE = ["00a40004026f07", "00c0000003", "00b2010403", "00b2020403", "00b2030403"];

/** A modem that checks every answer, and resets its card at any moment while the world is hostile. */
export class Modem {
  /** Real answers in a row. */
  streak = 0;
  /** The cards that were in the slot since the present command began. */
  cards: number[] = [];
  /** Each answer that was another command's. */
  readonly wrong: { at: number; resets: number; text: string }[] = [];
  readonly line: CarefulModem;
  #serial = 0;
  #step = 0;
  /** The command whose answer the present TPDU is after. */
  #origin = "";
  #followUp: string | undefined;
  #pauseMs = 0;

  constructor(readonly world: World, readonly firmware: FirmwareSlot) {
    // Without a PPS, 0.7 gives no sign at all of a short reset.
    const usesPps = () => firmware.version === "0.7" || world.random() < 0.5;
    this.line = new CarefulModem(world.clock, firmware, {
      usesPps,
      next: (isFirst) => this.#next(isFirst),
      onAnswer: (tpdu, response) => this.#check(tpdu, response),
    });
  }

  #resetSoon(delay: number) {
    const { world } = this;
    const kind = world.pick(["warm", "cold"] as const);
    const holdMs = world.pick([1, 10 + world.random(50)]);
    this.line.later(delay, () => this.line.reset(kind, holdMs, world.random() < 0.3));
  }

  #next(isFirst: boolean) {
    const { world } = this;
    if (isFirst) {
      this.#followUp = undefined;
      this.#pauseMs = world.random(world.pick([1, 40]));
      // On 0.7 the card may be reset late, and a GET RESPONSE would get the data from before.
      if (this.firmware.version === "0.7") this.#step = 0;
      if (world.fault(0.3)) return void this.#resetSoon(this.#pauseMs);
    }
    const afterMs = this.#followUp ? 1 : this.#pauseMs;
    if (world.fault(0.04)) this.#resetSoon(afterMs + world.random(world.pick([2, 40])));
    if (this.#followUp) return { command: this.#followUp, afterMs };
    const id = (++this.#serial).toString(16).padStart(4, "0");
    // The last is too short a read, which T=0 must mend with 6Cxx.
    const oneOffs = [`00d6${id}02${id}`, `0088${id}01aa`, `00ca${id}03`, `00ca${id}01`];
    this.#origin = world.random() < 0.7
      ? ROUTINE[this.#step++ % ROUTINE.length]
      : world.pick(oneOffs);
    this.line.later(afterMs, () => this.cards = this.cards.slice(-1));
    return { command: this.#origin, afterMs };
  }

  #check(tpdu: string, response: string) {
    const { world } = this;
    this.#pauseMs = response === "6f00" ? 200 : world.random(world.pick([60, 60, 400]));
    this.#followUp = { "6103": "00c0000003", "6c03": `${tpdu.slice(0, 8)}03` }[response];
    if (this.#followUp) return;
    // After a swap, a follow-up is a command of its own for the new card.
    const right = this.cards.map((card) => answerOf(this.#origin, card))
      .concat(this.cards.slice(1).map((card) => answerOf(tpdu, card)));
    this.streak = right.includes(response) ? this.streak + 1 : 0;
    if (this.streak > 0 || response === "6f00") return;
    const text = `${this.#origin} got ${response}, not ${right}`;
    this.wrong.push({ at: world.now, resets: this.line.resets, text });
  }
}
