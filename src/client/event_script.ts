import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { Alarm } from "../time/alarm.ts";
import { within } from "../time/clock.ts";
import { relayScriptOutput } from "./script_output.ts";
import { inheritedVariables } from "./script_variables.ts";
import type { Cause } from "./session_types.ts";

export const SCRIPT_TIMEOUT_MS = 30_000;
export const MAX_WAITING_EVENTS = 64;
/** Once the slot stops, each script gets this long. */
const STOPPING_TIMEOUT_MS = 5000;
/** This long after the stop, or after a timeout, only the events of the card's removal still run. */
const BACKLOG_MS = 10_000;
/** The requests that put a modem back on its own SIM, which are a stopping slot's last events. */
export const REMOVAL_REQUESTS: readonly Cause[] = [
  "request-card-remove",
  "request-sim-local",
  "request-modem-reset",
];
/** How many status events another event may have to wait for, the one that is running included. */
const MAX_STATUS_AHEAD = 2;
/** Status events that have waited this long are merged even if nothing else waits. */
const STALE_STATUS_MS = 1000;
/** A request that has waited this long is logged. */
const LATE_MS = 5000;
/** At the end, the last script's output has this long to arrive. What it left running may print on. */
const LAST_OUTPUT_MS = 100;

interface Event {
  cause: Cause;
  variables: Record<string, string>;
  queuedAt: number;
  /** Is told why the script failed or never ran, or nothing if it succeeded. */
  done?: (failure: string | undefined) => void;
}

const isStatus = (event: Event | undefined): boolean => event?.cause === "event-modem-status";

/** Runs one slot's event script: one event at a time, in order, and without delaying any command. */
export class EventScript {
  readonly #command: string;
  readonly #log: Log;
  readonly #alarm = new Alarm(() => this.#kill());
  #timeoutMs: number;
  #waiting: Event[] = [];
  #running: Promise<void> | undefined;
  #current: Event | undefined;
  #output: Promise<void> | undefined;
  #child: Deno.ChildProcess | undefined;
  #overflowing = false;
  #stopping: { since: number; timeouts: number } | undefined;

  constructor(command: string, log: Log, timeoutMs = SCRIPT_TIMEOUT_MS) {
    this.#command = command;
    this.#log = log;
    this.#timeoutMs = timeoutMs;
  }

  run(cause: Cause, variables: Record<string, string>): void {
    const event = { cause, variables, queuedAt: performance.now() };
    if (!isStatus(event)) this.#mergeStatusEvents();
    this.#waiting.push(event);
    if (this.#waiting.length > MAX_WAITING_EVENTS) this.#makeRoom();
    this.#running ??= this.#runAll();
  }

  /** Calls `action`, and waits for the requests that it causes. Resolves to their first failure. */
  async outcomeOf(action: () => void): Promise<string | undefined> {
    const earlier = new Set(this.#waiting);
    action();
    const outcomes = this.#waiting.filter((event) => !earlier.has(event) && !isStatus(event))
      .map((event) => new Promise<string | undefined>((resolve) => event.done = resolve));
    return (await Promise.all(outcomes)).find(Boolean);
  }

  /** Resolves when the waiting scripts have run, or been given up; within 30 s. */
  async finish(): Promise<void> {
    const since = performance.now();
    this.#stopping = { since, timeouts: 0 };
    this.#timeoutMs = Math.min(this.#timeoutMs, STOPPING_TIMEOUT_MS);
    if (this.#child) this.#alarm.ringBy(since + this.#timeoutMs);
    await this.#running;
    await within(LAST_OUTPUT_MS, this.#output);
  }

  /** Each status event tells the whole state of the lines, so the latest can stand for the others. */
  #mergeStatusEvents(): void {
    const kept = MAX_STATUS_AHEAD - (isStatus(this.#current) ? 1 : 0);
    const outdated = new Set(this.#waiting.filter(isStatus).slice(0, -kept));
    this.#waiting = this.#waiting.filter((event) => !outdated.has(event));
  }

  #makeRoom(): void {
    this.#mergeStatusEvents();
    if (this.#waiting.length <= MAX_WAITING_EVENTS) return;
    const [dropped] = this.#waiting.splice(Math.max(this.#waiting.findIndex(isStatus), 0), 1);
    dropped.done?.(`the event script is too slow, and did not run for ${dropped.cause}`);
    if (!this.#overflowing) this.#log.error("The event script is too slow; dropping old events");
    this.#overflowing = true;
  }

  async #runAll(): Promise<void> {
    // A fork takes milliseconds, so let the caller first send what it has for the board and bankd.
    await undefined;
    while (this.#waiting.length > 0) {
      if (performance.now() - this.#waiting[0].queuedAt > STALE_STATUS_MS) {
        this.#mergeStatusEvents();
      }
      const event = this.#current = this.#waiting.shift()!;
      const failure = await this.#runOne(event);
      this.#current = undefined;
      event.done?.(failure);
      this.#skipIfOutOfTime();
    }
    this.#overflowing = false;
    this.#running = undefined;
  }

  /** A stopping slot that is short of time skips all events but those that restore the local SIM. */
  #skipIfOutOfTime(): void {
    if (!this.#stopping) return;
    const { since, timeouts } = this.#stopping;
    if (timeouts === 0 && performance.now() - since < BACKLOG_MS) return;
    const scriptIsHung = timeouts > 1;
    const eventsToKeep = scriptIsHung ? 0 : REMOVAL_REQUESTS.length;
    const skipped = this.#waiting.splice(0, this.#waiting.length - eventsToKeep);
    if (skipped.length === 0) return;
    for (const { done } of skipped) done?.("the slot has stopped");
    const causes = new Set(skipped.map(({ cause }) => cause));
    this.#log.error(`Stopping, so not running the event script for ${[...causes].join(", ")}`);
  }

  /** Resolves to the failure, which it has logged, if there is one. */
  async #runOne({ cause, variables, queuedAt }: Event): Promise<string | undefined> {
    const waitedMs = performance.now() - queuedAt;
    if (cause.startsWith("request-") && waitedMs > LATE_MS) {
      this.#log.notice(`The event script for ${cause} runs ${Math.round(waitedMs / 1000)} s late`);
    }
    try {
      this.#child = new Deno.Command("/bin/sh", {
        args: ["-c", `exec >&2; ${this.#command} ${cause}`],
        clearEnv: true,
        env: { ...inheritedVariables(Deno.env.toObject()), ...variables },
        stdin: "null",
        stdout: "null",
        // On our own stderr, a script would hang or die when that is blocked or closed.
        stderr: "piped",
        // A process group of its own, so that a timeout ends all that it started.
        detached: true,
      }).spawn();
      this.#output = relayScriptOutput(this.#child.stderr, this.#log).catch(() => {});
      this.#alarm.ringBy(performance.now() + this.#timeoutMs);
      const { success, code, signal } = await this.#child.status;
      if (success) return undefined;
      const how = signal ? `was ended by ${signal}` : `failed with exit code ${code}`;
      this.#log.error(`The event script for ${cause} ${how}`);
      return `the event script for ${cause} ${how}`;
    } catch (error) {
      this.#log.error(`Cannot run the event script for ${cause}: ${errorText(error)}`);
      return `the event script cannot be run: ${errorText(error)}`;
    } finally {
      this.#alarm.cancel();
      this.#child = undefined;
    }
  }

  #kill(): void {
    this.#log.error("The event script timed out; killing it");
    if (this.#stopping) this.#stopping.timeouts++;
    try {
      Deno.kill(-this.#child!.pid, "SIGKILL");
    } catch (error) {
      const ended = error instanceof Deno.errors.NotFound;
      if (!ended) this.#log.error(`Cannot kill the event script: ${errorText(error)}`);
    }
  }
}
