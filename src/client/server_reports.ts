import type { ProblemSet } from "../problems/problem_set.ts";
import { offersLevel2 } from "../rspro/additions.ts";
import type { Welcome } from "../rspro/attempt.ts";
import type { Message } from "../rspro/messages.ts";
import { ProblemReports } from "../rspro/problem_reports.ts";
import type { LinkState } from "../rspro/uplink.ts";
import type { Clock } from "../time/clock.ts";

export interface ServerReportsOptions {
  problems: ProblemSet;
  /** The client slot, such as `C23:0`. */
  where: string;
  name: string | undefined;
  hasBoard: boolean;
  clock: Clock;
  send(message: Message): void;
}

/** Tells a server that knows level 2 of our additions about one slot: its name and its problems. */
export class ServerReports {
  readonly #options: ServerReportsOptions;
  #serverKnowsLevel2 = false;
  #reports: ProblemReports | undefined;

  constructor(options: ServerReportsOptions) {
    this.#options = options;
  }

  onWelcome(welcome: Welcome): void {
    this.#serverKnowsLevel2 = offersLevel2(welcome);
  }

  onState(state: LinkState): void {
    this.#reports?.[Symbol.dispose]();
    this.#reports = undefined;
    if (state !== "CONNECTED" || !this.#serverKnowsLevel2) return;
    const { problems, where, name, hasBoard, clock, send } = this.#options;
    const body = { hasBoard, name: name ? new TextEncoder().encode(name) : undefined };
    send({ kind: "clientInfoInd", body });
    this.#reports = new ProblemReports({ problems, peer: where, clock, send });
  }
}
