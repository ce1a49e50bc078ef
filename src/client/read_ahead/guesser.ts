import { isListed, moves, type Step, stepAfter } from "./commands.ts";
import type { History } from "./history.ts";
import { type CardId, type LearntOrder, STOP } from "./learnt_order.ts";
import { Lengths } from "./lengths.ts";

/** A wrong SELECT or search must be undone, so it needs a history of this length behind it. */
const MIN_MATCH_TO_MOVE = 4;

/** What may be sent ahead at present. */
export interface Leeway {
  /** Without this, only reads may follow reads. */
  canRebuild: boolean;
  linkIsFast: boolean;
}

/** Learns and predicts the modem's commands to one card. */
export class Guesser {
  readonly #order: LearntOrder;
  readonly #card: CardId;
  readonly #lengths = new Lengths();

  constructor(order: LearntOrder, card: CardId) {
    this.#order = order;
    this.#card = card;
  }

  /** The modem has sent `step` after `history`. A guess would not have survived a pause between. */
  learn(history: History, step: Step, afterPause: boolean): void {
    const { last } = history;
    if (!last || !isListed(last.kind)) return;
    const couldGoAhead = isListed(step.kind) && step.command[0] === last.command[0] && !afterPause;
    this.#order.learn(this.#card, history, couldGoAhead ? step.command.toHex() : STOP);
  }

  /** The card gave this response to the last command of this history. */
  noteAnswer(history: History, response: Uint8Array): void {
    this.#lengths.note(history, response);
  }

  /** Sends nothing but reads ahead to this card from now on. */
  distrust(): void {
    this.#order.distrust(this.#card);
  }

  /** The command to send ahead behind this history, if any. */
  next(history: History, { canRebuild, linkIsFast }: Leeway): Step | undefined {
    const { last } = history;
    if (!last || !isListed(last.kind)) return undefined;
    const prediction = this.#order.predict(this.#card, history);
    if (!prediction) return undefined;
    const { matched, scope } = prediction;
    const knowsFile = matched > history.sinceSelect;
    let step = stepAfter(last, Uint8Array.fromHex(prediction.command));
    if (scope !== "card" || !knowsFile) step = stepAfter(last, this.#lengths.fit(history, step));

    const mayMove = canRebuild && this.#order.trusts(this.#card);
    const isSafe = isListed(step.kind) && step.command[0] === last.command[0] &&
      (mayMove || (step.kind === "read" && last.kind === "read"));
    const isLikely = moves(step.kind) ? matched >= MIN_MATCH_TO_MOVE : knowsFile || matched > 1;
    const isNearlyFree = !moves(step.kind) && knowsFile && scope !== "latest";
    // A modem that polls a file teaches a loop, and wants each answer to be a new one.
    const isPoll = step.command.toHex() === last.command.toHex();
    return isSafe && isLikely && (isNearlyFree || !linkIsFast) && !isPoll ? step : undefined;
  }
}
