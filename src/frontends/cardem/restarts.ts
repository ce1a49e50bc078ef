import type { ProblemScope } from "../../problems/problem_set.ts";

/** A board that is out of step has its modem restarted at most this often in one period. */
export const MAX_RESTARTS = 5;
const PERIOD_MS = 600_000;
/** A board that is still out of step this long after a restart has the problem `outOfStep`. */
const MEND_MS = 3000;

/** What Restarts needs from its surroundings. */
export interface RestartOutputs {
  now(): number;
  /** Removes the card and inserts it again; `reason` is for the log. */
  restartModem(reason: string): void;
  problems: ProblemScope;
}

/** Limits the restarts that put a board back in step, and keeps the problem `outOfStep`. */
export class Restarts {
  readonly #out: RestartOutputs;
  /** When the latest MAX_RESTARTS were made. */
  #times: number[] = [];

  constructor(outputs: RestartOutputs) {
    this.#out = outputs;
  }

  /** Whether the limit allows another restart now. */
  get isAllowed(): boolean {
    return this.#times.length < MAX_RESTARTS || this.#out.now() - this.#times[0] >= PERIOD_MS;
  }

  /** Restarts the modem, or raises the problem at once if the limit forbids that. */
  request(): void {
    const { problems } = this.#out;
    if (!this.isAllowed) {
      const reason =
        `answers keep crossing resets, though the modem was restarted ${MAX_RESTARTS} times`;
      return problems.raise("outOfStep", { reason });
    }
    this.#times = [...this.#times, this.#out.now()].slice(-MAX_RESTARTS);
    const reason = "an answer crossed a reset, and the modem has not been restarted since";
    problems.raise("outOfStep", { reason }, { afterMs: MEND_MS });
    this.#out.restartModem("The board is out of step");
  }

  onInStep(): void {
    this.#out.problems.clear("outOfStep");
  }
}
