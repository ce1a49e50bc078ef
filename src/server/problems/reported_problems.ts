// The problems that peers report. A peer speaks only of itself, and each report replaces its last.

import type { ProblemCode } from "../../problems/codes.ts";
import type { ProblemSet } from "../../problems/problem_set.ts";
import type { Body } from "../../rspro/messages.ts";
import type { ReportedProblem } from "../../rspro/problem_reports.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { printable } from "../../text/printable.ts";
import type { Clock, Timer } from "../../time/clock.ts";

/** How many problems a peer may report of itself, and a bank of each slot. Others are dropped. */
export const MAX_PROBLEMS_PER_PLACE = 12;
/** A peer cannot raise or clear these, which are the server's to judge. */
const SERVER_CODES: string[] = [
  "offline",
  "duplicateId",
  "noSuchSlot",
  "cardAbsent",
  "iccidChanged",
  "duplicateCard",
  "stateFile",
  "database",
  "revokedFile",
] satisfies ProblemCode[];
const decoder = new TextDecoder();

/** By place, and then by code. */
type Report = Map<string, Map<string, ReportedProblem>>;

interface Reporter {
  /** The last whole report. */
  shown: Report;
  /** The parts of the next. */
  arriving: Report;
  expiry?: Timer;
}

export class ReportedProblems {
  readonly #problems: ProblemSet;
  readonly #clock: Clock;
  readonly #reporters = new Map<string, Reporter>();

  constructor(problems: ProblemSet, clock: Clock) {
    this.#problems = problems;
    this.#clock = clock;
  }

  /** Takes one message of `peer`, such as `C23:0` or `B1`. A client's `slotCount` is 0. */
  take(peer: string, slotCount: number, { problems, last }: Body<"problemsInd">): void {
    const reporter: Reporter = this.#reporters.get(peer) ??
      { shown: new Map(), arriving: new Map() };
    this.#reporters.set(peer, reporter);
    for (const problem of problems) {
      const { code, slotNr } = problem;
      if (!/^[a-z][A-Za-z\d]*$/.test(code) || SERVER_CODES.includes(code)) continue;
      if (slotNr !== undefined && slotNr >= slotCount) continue;
      const where = slotNr === undefined ? peer : `${peer}:${slotNr}`;
      const place = reporter.arriving.get(where) ?? new Map<string, ReportedProblem>();
      if (place.size < MAX_PROBLEMS_PER_PLACE) {
        reporter.arriving.set(where, place.set(code, problem));
      }
    }
    if (last) this.#show(reporter, reporter.arriving);
  }

  /** The peer has left. Its problems go after `afterMs`, unless it has reported again by then. */
  drop(peer: string, afterMs = 0): void {
    const reporter = this.#reporters.get(peer);
    if (!reporter) return;
    const clear = (): void => {
      this.#show(reporter, new Map());
      this.#reporters.delete(peer);
    };
    reporter.arriving = new Map();
    if (afterMs === 0) clear();
    else reporter.expiry ??= this.#clock.after(afterMs, clear);
  }

  close(): void {
    for (const { expiry } of this.#reporters.values()) expiry?.cancel();
  }

  #show(reporter: Reporter, report: Report): void {
    const old = reporter.shown;
    reporter.expiry?.cancel();
    Object.assign(reporter, { shown: report, arriving: new Map(), expiry: undefined });
    for (const [where, place] of old) {
      for (const code of place.keys()) {
        if (!report.get(where)?.has(code)) this.#problems.clear(where, code);
      }
    }
    for (const [where, place] of report) {
      for (const { code, text, ageSeconds, causedBy } of place.values()) {
        this.#problems.put(where, code, printable(decoder.decode(text)) || code, {
          ageMs: ageSeconds * 1000,
          causedBy: causedBy && clientSlotName(causedBy),
        });
      }
    }
  }
}
