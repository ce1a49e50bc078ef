import { canReadAhead, moves, type Step, stepAfter } from "../../iso7816/read_ahead_rules.ts";
import type { InsertedCard } from "../session_types.ts";
import { type History, LENGTHS, tokenOf } from "./history.ts";
import { HitRates } from "./hit_rates.ts";
import { type CardId, cardId, type NgramModel, type Prediction, STOP } from "./ngram_model.ts";
import { Lengths } from "./lengths.ts";

/** A wrong guess that moves the card must be undone, so it needs a history of this length. */
const MIN_MATCH_TO_MOVE = 4;
/** After a history of this length, a guess for a known kind of card is hardly ever wrong. */
const SURE_MATCH = 16;
/** The least `rttInCommands` at which a guess saves more when it is right than it costs when wrong. */
const MIN_RTT_IN_COMMANDS = { sure: 2, unsure: 3 } as const;

/** A command that the modem will probably send next. */
export interface Guess {
  /** The history that ends with the command. */
  history: History;
  isSure: boolean;
  /** Its length was learnt on this very file, of a card with this ATR, and should still hold. */
  hasFixedLength: boolean;
  /** The chance that the modem sends it, once it has sent all before it. */
  chance: number;
  /** The class under which the hit rate of its length is kept. */
  lengthClass: string;
}

/** Learns and predicts the modem's commands to one card. The planner checks that a guess is safe. */
export class Guesser {
  readonly #model: NgramModel;
  readonly #card: CardId;
  /**
   * The card has a stand-in ATR. When its own comes, it is removed and inserted again without a power
   * cycle, so a SELECT that had gone ahead would never be undone.
   */
  readonly #isProvisional: boolean;
  readonly #lengths = new Lengths();
  readonly #hitRates = new HitRates();
  #hasOtherProfile = false;
  #hasStrayed = false;

  constructor(model: NgramModel, { key, atr, isProvisional = false }: InsertedCard) {
    this.#model = model;
    this.#card = cardId(key, atr);
    this.#isProvisional = isProvisional;
  }

  /** Whether this card may get more than reads ahead. */
  get trustsCard(): boolean {
    return !this.#isProvisional && this.#model.trusts(this.#card);
  }

  /** Whether a length that was learnt for this kind of card was wrong, as after a change of profile. */
  get hasOtherProfile(): boolean {
    return this.#hasOtherProfile;
  }

  /** Whether the modem has left a sequence that was learnt for this kind of card. */
  get hasStrayed(): boolean {
    return this.#hasStrayed;
  }

  /** Sends nothing but reads ahead to this card from now on. */
  distrust(): void {
    this.#model.distrust(this.#card);
  }

  /** The modem has extended `before` to `after`. If it paused first, a guess would have gone stale. */
  learn(before: History, after: History, afterPause: boolean): void {
    const { command, kind } = after.last!;
    this.#lengths.noteCommand(after);
    if (!before.last || !canReadAhead(before.last.kind)) return;
    const prediction = this.#model.predict(this.#card, before);
    if (prediction && prediction.command !== STOP) {
      const predicted = stepAfter(before.last, Uint8Array.fromHex(prediction.command));
      const isHit = tokenOf(predicted) === tokenOf(after.last!);
      this.#hitRates.add(classOf(prediction, predicted), isHit);
      this.#hasStrayed ||= !isHit && isSure(prediction) && prediction.matched === LENGTHS[0];
    }
    this.#model.learn(
      this.#card,
      before,
      canReadAhead(kind) && !afterPause ? command.toHex() : STOP,
    );
  }

  /** The card gave this response to the last command of this history. */
  noteAnswer(history: History, response: Uint8Array): void {
    this.#lengths.noteAnswer(history, response);
  }

  /** The modem has sent the command that was guessed, with that length or another. */
  noteLength(guess: Guess, wasRight: boolean): void {
    this.#hitRates.add(guess.lengthClass, wasRight);
    this.#hasOtherProfile ||= guess.hasFixedLength && !wasRight;
  }

  /** Whether the modem is sure to go on with a command that may not be sent ahead, or to pause. */
  expectsStop(history: History): boolean {
    const prediction = this.#model.predict(this.#card, history);
    return prediction?.command === STOP && isSure(prediction);
  }

  /**
   * The command that is worth sending ahead behind this history, if any. `rttInCommands` is the wait
   * for an answer, in commands that the card could run meanwhile.
   */
  next(before: History, rttInCommands: number): Guess | undefined {
    const { last } = before;
    const prediction = last && this.#model.predict(this.#card, before);
    if (!prediction || prediction.command === STOP) return undefined;
    const { matched, scope } = prediction;
    let step: Step = stepAfter(last, Uint8Array.fromHex(prediction.command));
    let history = before.extend(step);
    // The history that matched reaches back to the last SELECT, so the guess is for this very file.
    const knowsFile = matched >= history.sinceSelect;
    if (scope !== "card" || !knowsFile || this.#hasOtherProfile) {
      step = stepAfter(last, this.#lengths.fit(before, history));
      history = before.extend(step);
    }

    const needsUndoing = moves(step.kind) || step.command[0] !== last.command[0];
    const isLikely = needsUndoing ? matched >= MIN_MATCH_TO_MOVE : knowsFile || matched > 1;
    const isNearlyFree = scope !== "latest" && knowsFile && !needsUndoing;
    const pays = isNearlyFree ||
      rttInCommands >= MIN_RTT_IN_COMMANDS[isSure(prediction) ? "sure" : "unsure"];
    // The same command again means that the modem polls a file. Answers fetched ahead would be old.
    const isPoll = step.command.toHex() === last.command.toHex();
    // On a card of a new make, a guess with the wrong length still pays: its answer tells the length.
    const lengthClass = `length ${step.kind} ${this.#lengths.knows(before, history)}`;
    const chance = this.#hitRates.of(classOf(prediction, step)) *
      (this.#hasOtherProfile ? this.#hitRates.of(lengthClass) : 1);
    // The result of a search grows and shrinks with what the file holds.
    const hasFixedLength = scope !== "latest" && knowsFile && matched >= MIN_MATCH_TO_MOVE &&
      last.kind !== "search";
    return isLikely && pays && !isPoll
      ? { history, isSure: isSure(prediction), hasFixedLength, chance, lengthClass }
      : undefined;
  }
}

function isSure({ matched, scope }: Prediction): boolean {
  return scope !== "latest" && matched >= SURE_MATCH;
}

/** Predictions of one class are about equally likely to be right. */
function classOf({ matched }: Prediction, { kind }: Step): string {
  return `${matched} ${moves(kind) ? "moves" : kind}`;
}
