import type { InsertedCard } from "../session_types.ts";
import { canReadAhead, moves, type Step, stepAfter } from "../../iso7816/read_ahead_rules.ts";
import type { History } from "./history.ts";
import { type CardId, cardId, type NgramModel, STOP } from "./ngram_model.ts";
import { Lengths } from "./lengths.ts";

/** A wrong SELECT or search must be undone, so it needs a history of this length behind it. */
const MIN_MATCH_TO_MOVE = 4;
/** After a history of this length, a guess for a known kind of card is hardly ever wrong. */
const SURE_MATCH = 16;
/** The least `distance` at which a guess saves more when it is right than it costs when wrong. */
const MIN_DISTANCE = { sure: 2, unsure: 3 } as const;

/** What may be sent ahead at present. */
export interface ReadAheadLimits {
  /** Whether the card can be put back after a SELECT. If not, only a read may follow a read. */
  canRebuild: boolean;
  /** The wait for an answer, in commands that the card could run meanwhile. */
  rttInCommands: number;
}

/** Learns and predicts the modem's commands to one card. */
export class Guesser {
  readonly #model: NgramModel;
  readonly #card: CardId;
  /**
   * The card has a stand-in ATR. When its own comes, it is removed and inserted again without a power
   * cycle, so a SELECT that had gone ahead would never be undone.
   */
  readonly #isProvisional: boolean;
  readonly #lengths = new Lengths();

  constructor(model: NgramModel, { key, atr, isProvisional = false }: InsertedCard) {
    this.#model = model;
    this.#card = cardId(key, atr);
    this.#isProvisional = isProvisional;
  }

  /** The modem has sent `step` after `history`. If it paused first, a guess would have gone stale. */
  learn(history: History, step: Step, afterPause: boolean): void {
    const { last } = history;
    if (!last || !canReadAhead(last.kind)) return;
    const couldGoAhead = canReadAhead(step.kind) && step.command[0] === last.command[0] &&
      !afterPause;
    this.#model.learn(this.#card, history, couldGoAhead ? step.command.toHex() : STOP);
  }

  /** The card gave this response to the last command of this history. */
  noteAnswer(history: History, response: Uint8Array): void {
    this.#lengths.note(history, response);
  }

  /** Sends nothing but reads ahead to this card from now on. */
  distrust(): void {
    this.#model.distrust(this.#card);
  }

  /** The command to send ahead behind this history, if any. */
  next(history: History, { canRebuild, rttInCommands }: ReadAheadLimits): Step | undefined {
    const { last } = history;
    if (!last || !canReadAhead(last.kind)) return undefined;
    const prediction = this.#model.predict(this.#card, history);
    if (!prediction) return undefined;
    const { matched, scope } = prediction;
    // The history that matched reaches back to the last SELECT, so the guess is for this very file.
    const knowsFile = matched > history.sinceSelect;
    let step = stepAfter(last, Uint8Array.fromHex(prediction.command));
    if (scope !== "card" || !knowsFile) step = stepAfter(last, this.#lengths.fit(history, step));

    const mayMove = canRebuild && !this.#isProvisional && this.#model.trusts(this.#card);
    const isSafe = canReadAhead(step.kind) && step.command[0] === last.command[0] &&
      (mayMove || (step.kind === "read" && last.kind === "read"));
    const isLikely = moves(step.kind) ? matched >= MIN_MATCH_TO_MOVE : knowsFile || matched > 1;
    const knowsCard = scope !== "latest";
    const isNearlyFree = knowsCard && knowsFile && !moves(step.kind);
    const isSure = knowsCard && matched >= SURE_MATCH;
    const pays = isNearlyFree || rttInCommands >= MIN_DISTANCE[isSure ? "sure" : "unsure"];
    // The same command again means that the modem polls a file. Answers fetched ahead would be old.
    const isPoll = step.command.toHex() === last.command.toHex();
    return isSafe && isLikely && pays && !isPoll ? step : undefined;
  }
}
