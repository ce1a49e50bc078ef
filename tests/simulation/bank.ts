import assert from "node:assert/strict";
import { parseIp } from "../../src/rspro/ip.ts";
import { controlFrame, FrameReader, messageFrame, PING, PONG } from "../../src/rspro/ipa.ts";
import { NO_FLAGS } from "../../src/rspro/messages.ts";
import { identity } from "../support/peers.ts";
import { Network } from "./network.ts";
import type { World } from "./world.ts";

export const CLIENT = { clientId: 1, slotNr: 2 };
export const COMMAND_TIMEOUT_MS = 3000;
export const SERVER = { host: "127.0.0.1", port: 9998 };
export const BANKD = { host: "127.0.0.1", port: 9999 };
const GARBLED = Uint8Array.of(0, 3, 0xee, 0x07, 0x30, 0x7f);

/** Each command has an answer of its own on each card, so a mix-up shows. */
export function answerOf(command: string, card: number) {
  const sum = Uint8Array.fromHex(command).reduce((sum, byte) => (sum * 33 + byte) % 65521, card);
  const data = Uint8Array.of(card, sum >> 8, sum).toHex();
  return command.startsWith("00d6") ? `91${data.slice(4)}` : `${data}9000`;
}

const frame = (kind, body) => messageFrame({ kind, body }, 0);

/** A server and a bankd that do all that the network and a faulty peer can. */
export class Bank {
  readonly network: Network;
  /** Like Osmocom's bankd, it answers no PING while its card is busy. */
  answersPings = true;
  /** How long the card takes, if that is not left to chance. */
  cardMs: number | undefined;
  bankId = 1;
  #cards = [1, 2];
  #slotNr = 0;
  #mapped = false;
  #seen = new Set<string>();
  #control;
  #link;

  constructor(readonly world: World) {
    this.network = new Network(world);
    this.#listen(SERVER, "remsimServer", (link, { kind }) => {
      if (kind !== "connectClientReq") return;
      this.#control = link;
      this.#sendMap();
    });
    this.#listen(BANKD, "remsimBankd", (link, { kind, body }) => {
      if (kind === "tpduModemToCard") this.#onCommand(link, body);
      if (kind !== "connectClientReq") return;
      this.#link = link;
      this.#sendAtr(link);
    });
  }

  map(slotNr: number | undefined) {
    this.#slotNr = slotNr ?? this.#slotNr;
    this.#mapped = slotNr !== undefined;
    this.#sendMap();
  }

  cut() {
    const route = this.network.route(BANKD.port + this.#slotNr);
    route.outage.until = this.world.now + this.world.random(800);
    this.#link?.end.close();
  }

  /** Another card goes into the slot. The client hears of it when no command is on its way. */
  swap() {
    const link = this.#link;
    if (!link || link.owed > 0) return;
    this.#cards[link.slotNr] = this.#cards[link.slotNr] % 250 + 2;
    this.#sendAtr(link);
  }

  /** Each slot has a port of its own, so that a link is for the slot that the client dialled. */
  #listen({ port }, type, onMessage) {
    const serve = async (end, slotNr) => {
      const send = (...frames) => end.write(Buffer.concat(frames)).catch(() => {});
      const link = { end, send, slotNr, down: this.world.pipe(), owed: 0, silent: false };
      const buffer = new Uint8Array(2048), frames = new FrameReader();
      for (let length; (length = await end.read(buffer)) > 0;) {
        for (const { pdu, type: control } of frames.push(buffer, length)) {
          if (control === PING && this.answersPings && link.owed === 0) send(controlFrame(PONG));
          if (pdu?.msg.kind === "connectClientReq") {
            send(frame("connectClientRes", { identity: identity(type), result: "ok" }));
          }
          if (pdu) onMessage(link, pdu.msg);
        }
      }
    };
    for (const slotNr of port === BANKD.port ? [0, 1] : [0]) {
      // With a delay, the bank could not know whether a command is on its way; see #answer.
      this.network.route(port + slotNr).latencyMs = 0;
      this.network.listen({ port: port + slotNr }, { onConnection: (end) => serve(end, slotNr) });
    }
  }

  #sendMap() {
    const slotNr = this.#slotNr;
    const bankd = { ip: parseIp(BANKD.host), port: this.#mapped ? BANKD.port + slotNr : 0 };
    this.#control?.send(
      frame("configClientBankReq", { bankSlot: { bankId: this.bankId, slotNr }, bankd }),
    );
  }

  #onCommand(link, { toBankSlot, data }) {
    const { world } = this;
    assert.equal(toBankSlot.slotNr, link.slotNr, "a command went to the wrong slot");
    const command = data.toHex();
    // Only the modem's routine repeats itself.
    assert.ok(/^00(a4|b2|c0)/.test(command) || !this.#seen.has(command), `${command} ran twice`);
    this.#seen.add(command);

    const { card } = link;
    link.owed++;
    link.silent ||= world.fault(0.01);
    const late = world.fault(0.03) ? world.pick([300, COMMAND_TIMEOUT_MS * 1.5]) : 0;
    const delay = this.cardMs ?? late + world.random(30);
    if (!link.silent) link.down(delay, () => this.#answer(link, command, card));
  }

  #answer(link, command, card) {
    const { world } = this;
    const message = (overrides = {}, hex = answerOf(command, card)) =>
      frame("tpduCardToModem", {
        fromBankSlot: { bankId: 1, slotNr: link.slotNr },
        toClientSlot: CLIENT,
        flags: NO_FLAGS,
        data: Uint8Array.fromHex(hex),
        ...overrides,
      });
    const unusable = () =>
      world.pick([
        message({ toClientSlot: { clientId: 1, slotNr: 3 } }, "bad0009000"),
        message({ fromBankSlot: { bankId: 2, slotNr: link.slotNr } }, "bad0009000"),
        GARBLED,
      ]);
    const frames = [message()];
    // Answers carry no id: a copy can be told from the next answer only while none is due. An
    // answer that is still on its way to the client makes read-ahead send more, which are due too.
    const noneIsDue = --link.owed === 0 && link.answeredAt !== world.now;
    link.answeredAt = world.now;
    if (noneIsDue && !link.lost && world.fault(0.1)) frames.push(message());
    else if (world.fault(0.03)) frames.unshift(unusable());
    else if (world.fault(0.02)) link.lost = frames[0] = unusable();
    link.send(...frames);
  }

  #sendAtr(link) {
    link.card = this.#cards[link.slotNr];
    link.send(frame("setAtrReq", { slot: CLIENT, atr: Uint8Array.of(0x3b, 0x01, link.card) }));
  }
}
