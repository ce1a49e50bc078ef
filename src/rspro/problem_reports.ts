// Sends a peer's problems to the server, as a whole set each time, so that no change can be missed.

import type { ProblemSet } from "../problems/problem_set.ts";
import type { Clock, Timer } from "../time/clock.ts";
import { type Body, MAX_PROBLEMS_PER_MESSAGE, type Message } from "./messages.ts";
import { parseClientSlotName } from "./slots.ts";

/** Two reports on one link are at least this far apart. */
export const REPORT_INTERVAL_MS = 500;

/** One problem on the wire. */
export type ReportedProblem = Body<"problemsInd">["problems"][number];

export interface ProblemReportsOptions {
  problems: ProblemSet;
  /** The peer that this link is of: `C23:0`, or `B1`, which includes its slots. */
  peer: string;
  clock: Clock;
  send(message: Message): void;
}

/** Reports over one link, whose server knows level 2: once when made, and then after changes. */
export class ProblemReports implements Disposable {
  readonly #options: ProblemReportsOptions;
  readonly #watching: Disposable;
  #timer: Timer | undefined;
  #sentAt = -Infinity;

  constructor(options: ProblemReportsOptions) {
    this.#options = options;
    this.#watching = options.problems.watch((_change, { where }) => {
      if (!this.#isOurs(where)) return;
      const waitMs = Math.max(0, this.#sentAt + REPORT_INTERVAL_MS - options.clock.now());
      this.#timer ??= options.clock.after(waitMs, () => this.flush());
    });
    this.#send();
  }

  /** Sends a report that is waiting for its turn, for a message that must not overtake it. */
  flush(): void {
    if (!this.#timer) return;
    this.#timer.cancel();
    this.#timer = undefined;
    this.#sentAt = this.#options.clock.now();
    this.#send();
  }

  [Symbol.dispose](): void {
    this.#watching[Symbol.dispose]();
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #isOurs(where: string): boolean {
    return where === this.#options.peer || where.startsWith(`${this.#options.peer}:`);
  }

  #send(): void {
    const { problems, peer, clock, send } = this.#options;
    const unsent = problems.list().filter(({ where }) => this.#isOurs(where))
      .map(({ where, code, text, raisedAt, causedBy }): ReportedProblem => ({
        code,
        text: new TextEncoder().encode(text),
        ageSeconds: Math.floor((clock.now() - raisedAt) / 1000),
        slotNr: where === peer ? undefined : Number(where.slice(peer.length + 1)),
        causedBy: causedBy === undefined ? undefined : parseClientSlotName(causedBy),
      }));
    do {
      const part = unsent.splice(0, MAX_PROBLEMS_PER_MESSAGE);
      send({ kind: "problemsInd", body: { problems: part, last: unsent.length === 0 } });
    } while (unsent.length > 0);
  }
}
