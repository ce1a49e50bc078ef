import assert from "node:assert/strict";
import { parseIp } from "../../src/rspro/ip.ts";
import type { World } from "./world.ts";

export const CLIENT = { clientId: 1, slotNr: 2 };
export const COMMAND_TIMEOUT_MS = 3000;

/** Each command has an answer of its own on each card, so a mix-up shows. */
export function answerOf(command: string, card: number) {
  const sum = Uint8Array.fromHex(command).reduce((sum, byte) => (sum * 33 + byte) % 65521, card);
  const data = Uint8Array.of(card, sum >> 8, sum).toHex();
  return command.startsWith("00d6") ? `91${data.slice(4)}` : `${data}9000`;
}

/** A server and a bankd that do all that the network and a faulty peer can. */
export class Bank {
  /** Gets what the session's links would report. */
  feed: (input) => void;
  #cards = [1, 2];
  #slotNr = 0;
  #seen = new Set<string>();
  #link;

  constructor(readonly world: World) {}

  map(slotNr: number | undefined) {
    this.#slotNr = slotNr ?? this.#slotNr;
    const bankd = { ip: parseIp("127.0.0.1"), port: slotNr === undefined ? 0 : 9999 };
    const body = { bankSlot: { bankId: 1, slotNr: this.#slotNr }, bankd };
    const batch = [{ tag: 0, msg: { kind: "configClientBankReq", body } }];
    this.feed({ kind: "received", peer: "server", batch });
  }

  /** Opens a new link after `delay`; with none, stays down. */
  dial(delay?: number) {
    const { world } = this;
    const link = this.#link = delay === undefined
      ? undefined
      : { slotNr: this.#slotNr, down: world.pipe(), owed: 0, silent: false };
    link?.down(delay, () => {
      if (link !== this.#link) return;
      this.feed({ kind: "link", peer: "bankd", state: "CONNECTED" });
      this.#sendAtr(link);
    });
  }

  cut() {
    if (!this.#link) return;
    this.dial(this.world.random(800));
    this.feed({ kind: "link", peer: "bankd", state: "REESTABLISH_DELAY" });
  }

  /** Another card goes into the slot. The client hears of it when no command is on its way. */
  swap() {
    const link = this.#link;
    if (!link?.card || link.owed > 0) return;
    this.#cards[link.slotNr] = this.#cards[link.slotNr] % 250 + 2;
    this.#sendAtr(link);
  }

  receive({ kind, body }) {
    const { world } = this, link = this.#link;
    if (kind !== "tpduModemToCard") return;
    assert.ok(link?.card, "a command was sent without a card");
    assert.equal(body.toBankSlot.slotNr, link.slotNr, "a command went to the wrong slot");
    const command = body.data.toHex();
    // Only the modem's routine repeats itself.
    assert.ok(/^00(a4|b2|c0)/.test(command) || !this.#seen.has(command), `${command} ran twice`);
    this.#seen.add(command);

    const { card } = link;
    link.owed++;
    link.silent ||= world.fault(0.01);
    const late = world.fault(0.03) ? world.pick([300, COMMAND_TIMEOUT_MS * 1.5]) : 0;
    if (!link.silent) link.down(late + world.random(30), () => this.#answer(link, command, card));
  }

  #answer(link, command, card) {
    const { world } = this;
    const message = (overrides = {}, hex = answerOf(command, card)) => {
      const slots = { fromBankSlot: { bankId: 1, slotNr: link.slotNr }, toClientSlot: CLIENT };
      const body = { ...slots, data: Uint8Array.fromHex(hex), ...overrides };
      return { tag: 0, msg: { kind: "tpduCardToModem", body } };
    };
    const unusable = () =>
      world.pick([
        message({ toClientSlot: { clientId: 1, slotNr: 3 } }, "bad0009000"),
        message({ fromBankSlot: { bankId: 2, slotNr: link.slotNr } }, "bad0009000"),
        { garbled: "noise" },
      ]);
    const batch = [message()];
    // Answers carry no id: a copy can be told from the next answer only while none is due.
    if (--link.owed === 0 && !link.lost && world.fault(0.1)) batch.push(message());
    else if (world.fault(0.03)) batch.unshift(unusable());
    else if (world.fault(0.02)) link.lost = batch[0] = unusable();
    this.#deliver(link, batch);
  }

  #sendAtr(link) {
    link.card = this.#cards[link.slotNr];
    const body = { slot: CLIENT, atr: Uint8Array.of(0x3b, 0x01, link.card) };
    this.#deliver(link, [{ tag: 0, msg: { kind: "setAtrReq", body } }]);
  }

  #deliver(link, batch) {
    if (link === this.#link) this.feed({ kind: "received", peer: "bankd", batch });
  }
}
