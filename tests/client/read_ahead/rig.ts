// Read-ahead between a modem and a card, in simulated time.

import assert from "node:assert/strict";
import { FollowUps } from "../../../src/bankd/follow_ups.ts";
import { NgramModel } from "../../../src/client/read_ahead/ngram_model.ts";
import { ReadAhead } from "../../../src/client/read_ahead/read_ahead.ts";

export const hex = (text) => Uint8Array.fromHex(text);

/** A card that gives `answer(command)`, all in hex. */
export const scriptedCard = (answer) => ({
  atr: hex("3b00"),
  reset() {},
  transmit: (command) => hex(answer(command.toHex())),
});

export class Rig {
  now = 0;
  /** What has reached the card, in hex. */
  sent: string[] = [];
  reinsertions: string[] = [];
  roundTripMs = 100;
  cardMs = 5;
  modemMs = 4;
  /** Whether the bank runs follow-ups, as ours does. */
  followsUp = false;
  readonly readAhead: ReadAhead;
  card;
  #owed = [];
  #cardFreeAt = 0;
  #followUps = new FollowUps();
  /** Announced, but not yet run. */
  #followUp;

  constructor(card, model = new NgramModel(), key = "B1:0") {
    this.readAhead = new ReadAhead({
      now: () => this.now,
      reinsert: (reason) => this.reinsertions.push(reason),
      followsUp: () => this.followsUp,
      send: (command, done, maxFollowUps = 0) => {
        this.#runFollowUps(this.now);
        // The follow-up that was announced last still runs, but announces no other.
        if (this.#followUp) this.#run({ ...this.#followUp, maxFollowUps: 0 });
        this.#run({ command, done, maxFollowUps, sentAt: this.now });
      },
    }, model);
    this.insert(card, key);
  }

  get counters() {
    return this.readAhead.counters;
  }

  /** Inserts a card, and resets it as a modem would. */
  insert(card, key: string) {
    this.card = card;
    this.readAhead.setCard({ key, atr: card.atr });
    this.reset();
  }

  reset() {
    this.readAhead.reset();
    this.card.reset();
    this.#followUps.reset();
    this.#followUp = undefined;
    for (const { done } of this.#owed.splice(0)) done("reset");
  }

  wait(ms: number) {
    const end = this.now + ms;
    while (this.#owed[0]?.at <= end) this.#deliver();
    this.now = end;
  }

  /** Sends one of the modem's commands, and returns its response in hex, or the failure. */
  ask(command: string): string {
    this.wait(this.modemMs);
    const outcomes = [];
    this.readAhead.transmit(hex(command), (outcome) => outcomes.push(outcome));
    while (outcomes.length === 0) this.#deliver();
    assert.equal(outcomes.length, 1);
    return outcomes[0].toHex?.() ?? outcomes[0];
  }

  /** What reaches the card while the modem sends these. */
  play(...commands: string[]) {
    this.sent = [];
    commands.forEach((command) => this.ask(command));
    return this.sent;
  }

  /** Checks a start-up's responses, and gives its cost as shares of that without read-ahead. */
  startUp({ steps }) {
    this.reset();
    this.sent = [];
    const start = this.now;
    for (const [i, { command, response, afterReset }] of steps.entries()) {
      if (afterReset) this.reset();
      assert.equal(this.ask(command), response, `command ${i + 1}, ${command}`);
    }
    const plainMs = steps.length * (this.roundTripMs + this.cardMs + this.modemMs);
    return { time: (this.now - start) / plainMs, commands: this.sent.length / steps.length };
  }

  /** The card's times are those at which the client would have had to send, to reach it then. */
  #run({ command, done, maxFollowUps, sentAt }) {
    this.sent.push(command.toHex());
    this.#cardFreeAt = Math.max(this.#cardFreeAt, sentAt) + this.cardMs;
    const response = this.card.transmit(command);
    const suggested = this.#followUps.after(command, response);
    const followUp = maxFollowUps > 0 ? suggested : undefined;
    this.#followUp = followUp &&
      { command: followUp, done, maxFollowUps: maxFollowUps - 1, sentAt };
    this.#owed.push({ at: this.#cardFreeAt + this.roundTripMs, done, response, followUp });
  }

  #runFollowUps(until: number) {
    while (this.#followUp && this.#cardFreeAt + this.cardMs <= until) this.#run(this.#followUp);
  }

  #deliver() {
    const { at, done, response, followUp } = this.#owed.shift();
    this.now = Math.max(this.now, at);
    this.#runFollowUps(this.now);
    if (this.#followUp && this.#owed.length === 0) this.#run(this.#followUp);
    done(response, followUp);
  }
}
