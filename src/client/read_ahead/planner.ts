// Decides what goes ahead of the modem to one card: only what is allowed, can be undone, and is likely
// to save time. Every guess and every request for follow-ups passes through here.

import { canReadAhead, moves, type Step } from "../../iso7816/read_ahead_rules.ts";
import { FollowUpPolicy } from "./follow_up_policy.ts";
import type { Guess, Guesser } from "./guesser.ts";
import type { History } from "./history.ts";
import { Pacing } from "./pacing.ts";
import type { Position } from "./position.ts";

/** A guess goes ahead only if the modem is at least this likely to get as far as it. */
const MIN_CHANCE = 0.4;
/**
 * A token bucket of commands that the card runs in vain: its size, and what each of the modem's adds.
 * It takes effect when a card turns out to differ from the one that was learnt.
 */
const WASTE = { burst: 32, perCommand: 0.4 } as const;

/** What read-ahead knows of one card. A planner lasts through resets, until the card is removed. */
export class Planner {
  readonly pacing: Pacing = new Pacing();
  readonly followUps: FollowUpPolicy = new FollowUpPolicy();
  readonly position: Position;
  readonly guesser: Guesser;
  #wasteTokens: number = WASTE.burst;

  constructor(position: Position, guesser: Guesser) {
    this.position = position;
    this.guesser = guesser;
  }

  /** The modem has sent a command. */
  noteCommand(step: Step): void {
    this.followUps.noteCommand(step);
    this.#wasteTokens = Math.min(this.#wasteTokens + WASTE.perCommand, WASTE.burst);
  }

  /** The card runs this many commands in vain, or to undo others. */
  noteWaste(count: number): void {
    this.#wasteTokens = Math.max(this.#wasteTokens - count, -WASTE.burst);
  }

  /** The guess to send behind this history, if any. `chances` are those of all that is ahead. */
  guessAfter(history: History, chances: number[]): Guess | undefined {
    const { last } = history;
    if (!last || !canReadAhead(last.kind) || chances.length >= this.pacing.window) return undefined;
    const guess = this.guesser.next(history, this.pacing.rttInCommands);
    if (!guess || !this.#isSafe(last, guess.history.last!)) return undefined;
    const chance = chances.reduce((all, each) => all * each, guess.chance);
    return chance >= this.#minChance ? guess : undefined;
  }

  /** How many follow-ups to ask for with the modem's command that ends this history. */
  followUpsFor(history: History): number {
    const step = history.last!;
    if (!canReadAhead(step.kind)) return 0;
    const canUndo = step.kind === "read" ||
      (this.guesser.trustsCard && this.position.canUndoFollowUps(step));
    if (!canUndo || this.#prefersGuesses(history)) return 0;
    return Math.min(
      this.followUps.wanted(step),
      this.pacing.followUpWindow,
      this.#affordableFollowUps(step),
      this.#expectedReads(history),
    );
  }

  /** Guesses must wait for the last follow-up. They do better alone if they will reach another file. */
  #prefersGuesses(history: History): boolean {
    const chances: number[] = [];
    for (let guess; (guess = this.guessAfter(history, chances)); history = guess.history) {
      if (moves(guess.history.last!.kind) || (guess.isSure && !this.guesser.hasOtherProfile)) {
        return true;
      }
      chances.push(guess.chance);
    }
    return false;
  }

  #affordableFollowUps({ kind }: Step): number {
    if (!this.guesser.hasOtherProfile && !this.guesser.hasStrayed) return Infinity;
    // The GET RESPONSE behind a SELECT is hardly ever wasted.
    return Math.max(Math.floor(this.#wasteTokens), kind === "select" ? 1 : 0);
  }

  /** As the bucket of waste empties, guesses must be ever more certain. */
  get #minChance(): number {
    if (!this.guesser.hasOtherProfile) return MIN_CHANCE;
    return 1 - (1 - MIN_CHANCE) * this.#wasteTokens / WASTE.burst;
  }

  #isSafe(last: Step, next: Step): boolean {
    if (!canReadAhead(next.kind)) return false;
    // A read behind a read of the same file is undone by repeating the first, wherever that file is.
    if (last.kind === "read" && next.kind === "read" && last.command[0] === next.command[0]) {
      return true;
    }
    return this.guesser.trustsCard && this.position.canUndo(last, next);
  }

  /** How many commands are sure to come before the modem leaves the file. Infinity if that is open. */
  #expectedReads(history: History): number {
    const { followUpWindow, rttInCommands } = this.pacing;
    for (let count = 0; count < followUpWindow; count++) {
      if (this.guesser.expectsStop(history)) return count;
      const guess = this.guesser.next(history, rttInCommands);
      if (!guess?.isSure) break;
      const { command, kind } = guess.history.last!;
      if (moves(kind) || command[0] !== history.last!.command[0]) return count;
      history = guess.history;
    }
    return Infinity;
  }
}
