// `osmo-remsim slot reset|local|remote`. A slot that is held on its local SIM looks to the session
// like one without a modem: its links stay up, and no card is inserted.

import type { Log } from "../log/log.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
import type { EventScript } from "./event_script.ts";

export const STEERING_ACTIONS = ["reset", "local", "remote"] as const;
export type SteeringAction = typeof STEERING_ACTIONS[number];

/** What steering a modem needs of its board, beyond inserting and removing a card. */
export interface BoardControl {
  /** Whether the board is wired to the modem's reset line. */
  readonly canResetModem: boolean;
  /** Pulses that line, and changes nothing else. */
  resetModem(): void;
  /** Resolves once the board has taken all that was sent to it, or has been lost. */
  flush(): Promise<void>;
}

/** The slot that is steered. */
export interface SteeredSlot {
  /** Such as `C0:1`. */
  where: string;
  /** The slots of this process that are held. A slot that a reload restarts stays in it. */
  heldSlots: Set<string>;
  hasBoard: boolean;
  problems: ProblemScope;
  log: Log;
  script: EventScript | undefined;
  board(): BoardControl | undefined;
  hasCard(): boolean;
  /** Lets the session insert its card, or makes it take that out. */
  allowCard(isAllowed: boolean): void;
  /** Resets the modem as for a new card. Without a card it tells only the event script. */
  restart(): void;
  /** Tells the board and the script what a removal would, although no card is inserted. */
  selectLocalSim(): void;
}

const NO_RESET_LINE = "the board has no reset line, and the slot has no --event-script";

export class Steering {
  readonly #slot: SteeredSlot;
  #isAttached = true;
  /** Until we have removed a card, the board may be as a client that was killed has left it. */
  #hasSelectedLocal = false;

  constructor(slot: SteeredSlot) {
    this.#slot = slot;
    if (this.#isHeld) slot.problems.raise("heldLocal", { slot: slot.where });
  }

  setAttached(attached: boolean): void {
    this.#isAttached = attached;
    this.#slot.allowCard(attached && !this.#isHeld);
  }

  onCardRemoved(): void {
    this.#hasSelectedLocal = true;
  }

  /**
   * Resolves, with a sentence for the operator, once the board and the script have done their part.
   * Rejects with the cause if the action is impossible or has failed.
   */
  async steer(action: SteeringAction): Promise<string> {
    const { hasBoard, script, log } = this.#slot;
    const board = this.#slot.board();
    const canReset = board?.canResetModem || script !== undefined;
    if (!hasBoard) throw new Error("it is a shell, which has no modem");
    if (!board && action !== "remote") throw new Error("its board is missing");
    if (!canReset && action === "reset") throw new Error(NO_RESET_LINE);

    log.notice(`The operator asks for "slot ${action}"`);
    const hadCard = this.#slot.hasCard();
    const act = (): void => action === "reset" ? this.#reset() : this.#hold(action === "local");
    const scriptFailure = script ? script.outcomeOf(act) : void act();
    const hasCard = this.#slot.hasCard();
    await board?.flush();
    const failure = await scriptFailure;
    const state = action === "local" ? "; the slot is held all the same" : "";
    if (failure) throw new Error(failure + state);
    if (board && this.#slot.board() !== board) throw new Error(`its board was lost${state}`);
    const advice = hadCard !== hasCard && !canReset
      ? ` Restart it yourself: ${NO_RESET_LINE}.`
      : "";
    return describeResult(action, hasCard) + advice;
  }

  get #isHeld(): boolean {
    return this.#slot.heldSlots.has(this.#slot.where);
  }

  #reset(): void {
    // With a card, its insertion resets the modem.
    if (!this.#slot.hasCard()) this.#slot.board()?.resetModem();
    this.#slot.restart();
  }

  #hold(isHeld: boolean): void {
    const { where, heldSlots, problems } = this.#slot;
    if (isHeld) {
      heldSlots.add(where);
      problems.raise("heldLocal", { slot: where });
    } else {
      heldSlots.delete(where);
      problems.clear("heldLocal");
    }
    this.setAttached(this.#isAttached);
    if (isHeld && !this.#hasSelectedLocal) this.#slot.selectLocalSim();
  }
}

function describeResult(action: SteeringAction, hasCard: boolean): string {
  if (action === "reset") return "The modem has been reset.";
  if (action === "local") return "The modem is held on its own SIM.";
  return hasCard
    ? "The modem is on its remote SIM."
    : "The modem is not held, and gets its remote SIM as soon as there is one.";
}
