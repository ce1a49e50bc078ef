// What is wrong right now. Each process keeps one set, which its parts raise into and clear.

import type { Log } from "../log/log.ts";
import { printable } from "../text/printable.ts";
import { type Clock, timeOfDay, type Timer } from "../time/clock.ts";
import { type ProblemCode, type ProblemDetails, problemText } from "./codes.ts";

/** Longer texts are cut. */
export const MAX_PROBLEM_TEXT = 500;

/** A problem as JSON shows it. */
export interface Problem {
  /** A client slot, a bank slot, a bank, `server`, or the ICCID of a card that no bank has. */
  where: string;
  code: string;
  text: string;
  /** When it was first raised, in ISO 8601. */
  since: string;
}

/** A problem with what only programs need. */
export interface OpenProblem extends Problem {
  /** `since` on the monotonic clock. */
  raisedAt: number;
  /** The client slot that caused it, such as the sender of a wrong PIN. */
  causedBy?: string;
}

export interface RaiseOptions {
  /** It shows only once it has stood for this long. Raising it again does not restart the wait. */
  afterMs?: number;
  /** It goes by itself this long after it was last raised. */
  forMs?: number;
  /** How long it has stood already, for one that a peer reports. */
  ageMs?: number;
  causedBy?: string;
  /** Where its coming and going is logged, in place of the set's own log. */
  log?: Log;
}

/** The problems of one place. */
export interface ProblemScope {
  /** Raises a problem, or updates the text of one that stands. */
  raise<Code extends ProblemCode>(
    code: Code,
    details: ProblemDetails<Code>,
    options?: RaiseOptions,
  ): void;
  clear(code: ProblemCode): void;
}

/** "changed" is another text or cause for a problem that stands. */
export type ProblemChange = "came" | "changed" | "went";
type Watcher = (change: ProblemChange, problem: OpenProblem) => void;

interface Entry {
  problem: OpenProblem;
  log: Log;
  /** Runs until the problem shows. */
  delay?: Timer;
  expiry?: Timer;
}

/** Holds at most one problem for each place and code, and logs a line when one comes or goes. */
export class ProblemSet {
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #places = new Map<string, Map<string, Entry>>();
  readonly #watchers = new Set<Watcher>();

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  /** What a part gets that raises and clears the problems of `where`. */
  at(where: string, log?: Log): ProblemScope {
    return {
      raise: (code, details, options) =>
        this.put(where, code, problemText(code, details), { log, ...options }),
      clear: (code) => this.clear(where, code),
    };
  }

  /** Raises a problem whose text is given, as it is when a peer reports one. */
  put(where: string, code: string, text: string, options: RaiseOptions = {}): void {
    const { afterMs = 0, forMs, ageMs = 0, causedBy, log = this.#log } = options;
    text = printable(text).slice(0, MAX_PROBLEM_TEXT);
    const place = this.#places.get(where) ?? new Map<string, Entry>();
    const old = place.get(code);
    const { since, raisedAt } = old?.problem ?? {
      since: new Date(timeOfDay(this.#clock) - ageMs).toISOString(),
      raisedAt: this.#clock.now() - ageMs,
    };
    const problem = { where, code, text, since, raisedAt, causedBy };
    const entry = old ?? { problem, log };
    const isChanged = entry.problem.text !== text || entry.problem.causedBy !== causedBy;
    entry.problem = problem;
    this.#places.set(where, place.set(code, entry));
    entry.expiry?.cancel();
    if (forMs !== undefined) entry.expiry = this.#clock.after(forMs, () => this.clear(where, code));

    if (old && !old.delay) {
      if (isChanged) this.#tell("changed", problem);
    } else if (afterMs === 0) this.#show(entry);
    else entry.delay ??= this.#clock.after(afterMs, () => this.#show(entry));
  }

  /** Clears one problem of `where`, or without `code` all of them. */
  clear(where: string, code?: string): void {
    const place = this.#places.get(where);
    if (!place) return;
    for (const each of code === undefined ? [...place.keys()] : [code]) {
      const entry = place.get(each);
      if (!entry) continue;
      place.delete(each);
      if (place.size === 0) this.#places.delete(where);
      entry.delay?.cancel();
      entry.expiry?.cancel();
      if (entry.delay) continue;
      entry.log.notice(`Problem ${each} at ${where} has gone`);
      this.#tell("went", entry.problem);
    }
  }

  /** The problems that show: those of `where`, or all. */
  list(where?: string): OpenProblem[] {
    const places = where === undefined ? [...this.#places.values()] : [this.#places.get(where)];
    return places.flatMap((place) => [...place?.values() ?? []])
      .filter(({ delay }) => !delay).map(({ problem }) => problem);
  }

  /** Calls `watcher` for each change, from within the call that made it. */
  watch(watcher: Watcher): Disposable {
    this.#watchers.add(watcher);
    return { [Symbol.dispose]: () => this.#watchers.delete(watcher) };
  }

  /** Forgets everything without a word, and stops the timers: the program is ending. */
  close(): void {
    for (const place of this.#places.values()) {
      for (const { delay, expiry } of place.values()) {
        delay?.cancel();
        expiry?.cancel();
      }
    }
    this.#places.clear();
    this.#watchers.clear();
  }

  #show(entry: Entry): void {
    entry.delay?.cancel();
    entry.delay = undefined;
    const { where, code, text } = entry.problem;
    entry.log.notice(`Problem ${code} at ${where}: ${text}`);
    this.#tell("came", entry.problem);
  }

  #tell(change: ProblemChange, problem: OpenProblem): void {
    for (const watcher of this.#watchers) watcher(change, problem);
  }
}

/** The fields that JSON shows. */
export function problemJson({ where, code, text, since }: Problem): Problem {
  return { where, code, text, since };
}
