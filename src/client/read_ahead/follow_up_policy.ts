// Decides how many follow-ups to ask of the bankd. The client works out the follow-up of every answer
// itself, and sees whether the modem sends just that. So it knows what the modem would use, even
// while it asks for none.

import type { Fcp } from "../../iso7816/fcp.ts";
import { followUpOf } from "../../iso7816/follow_up.ts";
import type { Step } from "../../iso7816/read_ahead_rules.ts";

/** A file's follow-ups in their order. Modems stop at different ones; "further" stands for the rest. */
const STAGE = { response: 0, firstRead: 1, secondRead: 2, further: 3 } as const;
/** The weight of the newest sample in each moving average. */
const WEIGHT = 0.2;
/** A stage that the modem uses less often than this is not asked for. */
const MIN_USE = 0.25;

/** Measures, for one card, how often the modem uses each stage of follow-ups. */
export class FollowUpPolicy {
  /** For each stage, an exponentially weighted moving average of its use. */
  readonly #use: number[] = Object.values(STAGE).map(() => 0.5);
  /** The follow-up of the modem's last command. */
  #expected: { command: string; stage: number } | undefined;
  /** The stage of a read that would follow the modem's latest command. */
  #readStage: number = STAGE.firstRead;

  /** The modem has sent a command. */
  noteCommand({ command, kind }: Step): void {
    const expected = this.#expected;
    const isUsed = expected?.command === command.toHex();
    if (expected) {
      this.#use[expected.stage] += WEIGHT * (Number(isUsed) - this.#use[expected.stage]);
    }
    this.#expected = undefined;
    if (kind !== "read" && kind !== "readByShortId") this.#readStage = STAGE.firstRead;
    else {this.#readStage = isUsed && expected.stage >= STAGE.secondRead
        ? STAGE.further
        : STAGE.secondRead;}
  }

  /** The modem has got its answer. `fcp` is that of the current EF. */
  noteAnswer(step: Step, response: Uint8Array, fcp: Fcp | undefined): void {
    const next = followUpOf(step, response, fcp);
    this.#expected = next && {
      command: next.command.toHex(),
      stage: next.kind === "getResponse" ? STAGE.response : this.#readStage,
    };
  }

  /** How many follow-ups of its latest command the modem is likely to use. May be Infinity. */
  wanted({ kind }: Step): number {
    const first = kind === "select" || kind === "search" ? STAGE.response : this.#readStage;
    const unused = this.#use.slice(first).findIndex((use) => use < MIN_USE);
    return unused < 0 ? Infinity : unused;
  }
}
