// Saves round trips by sending the reads that the modem will probably ask for next right behind its
// command. Nothing is cached: each answer comes from the card, is used once, and only if the modem
// asks for exactly that, next. No I/O and no clock of its own; docs/read-ahead.md has the rules.

import { channelOf, INS, statusWord } from "../../iso7816/tpdu.ts";
import { CommandOrder, startsChain } from "./command_order.ts";
import type { Outcome } from "../session_types.ts";

/** An answer that has waited longer than this may no longer be true. */
export const MAX_AGE_MS = 1000;
/** After these SW1 a GET RESPONSE may follow: data waits, the length was wrong, or a warning. */
const INVITES_GET_RESPONSE = [0x61, 0x9f, 0x6c, 0x62, 0x63];

type Done = (outcome: Outcome) => void;

/** A command sent ahead. */
interface Guess {
  command: Uint8Array;
  answer?: { outcome: Outcome; at: number };
  /** Set when the modem asks for it before its answer is here. */
  done?: Done;
}

/** What a GET RESPONSE on one channel would continue. */
interface Dialogue {
  /** The commands that made the card's pending response, from the one that started a chain. */
  commands: Uint8Array[];
  /** What the modem was told last; undefined while that is under way. */
  sw1?: number;
  /** Whether the card has since run commands that the modem never asked for. */
  disturbed: boolean;
}

export class ReadAhead {
  /** Commands answered from a chain, and commands sent ahead in vain. */
  readonly counters = { hits: 0, misses: 0 };
  readonly #send: (command: Uint8Array, done: Done) => void;
  readonly #now: () => number;
  readonly #dialogues = new Map<number, Dialogue>();
  #order = new CommandOrder();
  #cardKey: string | undefined;
  #chain: Guess[] = [];

  /** `send` takes commands to the card in order, and answers them in order. */
  constructor(send: (command: Uint8Array, done: Done) => void, now: () => number) {
    this.#send = send;
    this.#now = now;
  }

  /** A card was inserted. What was learnt is kept if `key` says that it is the same one. */
  setCard(key: string): void {
    if (key !== this.#cardKey) this.#order = new CommandOrder();
    this.#cardKey = key;
    this.reset();
  }

  /** The card was reset or removed. */
  reset(): void {
    this.#dropChain();
    this.#dialogues.clear();
    this.#order.restart();
  }

  /** Gets the modem's command answered. `done` may be called before this returns. */
  transmit(command: Uint8Array, done: Done): void {
    this.#order.learn(command);
    const head = this.#chain.at(0);
    const fresh = !head?.answer || this.#now() - head.answer.at <= MAX_AGE_MS;
    if (head && fresh && head.command.toHex() === command.toHex()) {
      this.#chain.shift();
      this.counters.hits++;
      head.done = this.#follow(command, done);
      if (head.answer) head.done(head.answer.outcome);
      return;
    }

    this.#dropChain();
    if (command[1] === INS.getResponse) this.#restore(channelOf(command[0]));
    const followed = this.#follow(command, done);
    this.#chain = this.#order.predict().map((command) => ({ command }));
    this.#send(command, followed);
    for (const guess of this.#chain) {
      this.#send(guess.command, (outcome) => {
        guess.answer = { outcome, at: this.#now() };
        guess.done?.(outcome);
      });
    }
  }

  #dropChain(): void {
    if (this.#chain.length === 0) return;
    const dialogue = this.#dialogues.get(channelOf(this.#chain[0].command[0]));
    if (dialogue) dialogue.disturbed = true;
    this.counters.misses += this.#chain.length;
    this.#chain = [];
  }

  /** Brings back, unseen, a pending response that a dropped chain may have used up. */
  #restore(channel: number): void {
    const dialogue = this.#dialogues.get(channel);
    if (!dialogue?.disturbed) return;
    this.#dialogues.delete(channel);
    const { commands, sw1 } = dialogue;
    if (sw1 !== undefined && !INVITES_GET_RESPONSE.includes(sw1)) return;
    // Of a read, only 61xx and 9Fxx leave anything pending.
    if (commands[0][1] !== INS.select && sw1 !== 0x61 && sw1 !== 0x9f) return;
    for (const command of commands) this.#send(command, () => {});
  }

  /** Keeps track of the modem's command and, through the function returned, of its answer. */
  #follow(command: Uint8Array, done: Done): Done {
    const channel = channelOf(command[0]);
    const before = this.#dialogues.get(channel);
    // Only the one GET RESPONSE of a chain can come between its start and its being dropped.
    const continues = command[1] === INS.getResponse && before?.commands.length === 1;
    if (!continues && !startsChain(command)) {
      this.#dialogues.delete(channel);
      return done;
    }
    const commands = continues ? [...before.commands, command] : [command];
    const dialogue: Dialogue = { commands, disturbed: false };
    this.#dialogues.set(channel, dialogue);
    return (outcome) => {
      dialogue.sw1 = typeof outcome === "string" ? 0 : statusWord(outcome) >> 8;
      done(outcome);
    };
  }
}
