import { type Log, logsJson } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { Alarm } from "../time/alarm.ts";
import { logScriptOutput } from "./script_output.ts";
import { inheritedVariables } from "./script_variables.ts";
import type { Cause } from "./session_types.ts";

export const SCRIPT_TIMEOUT_MS = 30_000;
export const MAX_WAITING_EVENTS = 64;
/** Once the slot stops, each script gets this long. */
const STOPPING_TIMEOUT_MS = 5000;
/** This long after the stop, or after a timeout, only the events of the card's removal still run. */
const BACKLOG_MS = 10_000;
/** request-card-remove, request-sim-local and request-modem-reset: a stopping slot's last events. */
const REMOVAL_EVENTS = 3;

interface Event {
  cause: Cause;
  variables: Record<string, string>;
}

/** Runs one slot's event script: one at a time, in order, and never in a command's way. */
export class EventScript {
  readonly #command: string;
  readonly #log: Log;
  readonly #alarm = new Alarm(() => this.#kill());
  #timeoutMs: number;
  #waiting: Event[] = [];
  #running: Promise<void> | undefined;
  #child: Deno.ChildProcess | undefined;
  #overflowing = false;
  #stopping: { since: number; timeouts: number } | undefined;

  constructor(command: string, log: Log, timeoutMs = SCRIPT_TIMEOUT_MS) {
    this.#command = command;
    this.#log = log;
    this.#timeoutMs = timeoutMs;
  }

  run(cause: Cause, variables: Record<string, string>): void {
    this.#waiting.push({ cause, variables });
    if (this.#waiting.length > MAX_WAITING_EVENTS) {
      const status = this.#waiting.findIndex(({ cause }) => cause === "event-modem-status");
      this.#waiting.splice(Math.max(status, 0), 1);
      if (!this.#overflowing) this.#log.error("The event script is too slow; dropping old events");
      this.#overflowing = true;
    }
    this.#running ??= this.#runAll();
  }

  /** Resolves when the waiting scripts have run, or been given up; within 30 s. */
  async finish(): Promise<void> {
    const since = performance.now();
    this.#stopping = { since, timeouts: 0 };
    this.#timeoutMs = Math.min(this.#timeoutMs, STOPPING_TIMEOUT_MS);
    if (this.#child) this.#alarm.ringBy(since + this.#timeoutMs);
    await this.#running;
  }

  async #runAll(): Promise<void> {
    // A fork takes milliseconds, so let the caller first send what it has for the board and bankd.
    await undefined;
    for (let event; (event = this.#waiting.shift()); this.#hurry()) await this.#runOne(event);
    this.#overflowing = false;
    this.#running = undefined;
  }

  /** A stopping slot that is short of time skips all events but those that restore the local SIM. */
  #hurry(): void {
    if (!this.#stopping) return;
    const { since, timeouts } = this.#stopping;
    if (timeouts === 0 && performance.now() - since < BACKLOG_MS) return;
    const scriptIsHung = timeouts > 1;
    const eventsToKeep = scriptIsHung ? 0 : REMOVAL_EVENTS;
    const skipped = this.#waiting.splice(0, this.#waiting.length - eventsToKeep);
    if (skipped.length === 0) return;
    const causes = new Set(skipped.map(({ cause }) => cause));
    this.#log.error(`Stopping, so not running the event script for ${[...causes].join(", ")}`);
  }

  async #runOne({ cause, variables }: Event): Promise<void> {
    try {
      this.#child = new Deno.Command("/bin/sh", {
        args: ["-c", `exec >&2; ${this.#command} ${cause}`],
        clearEnv: true,
        env: { ...inheritedVariables(Deno.env.toObject()), ...variables },
        stdin: "null",
        stdout: "null",
        stderr: logsJson() ? "piped" : "inherit",
        // A process group of its own, so that a timeout ends all that it started.
        detached: true,
      }).spawn();
      if (logsJson()) logScriptOutput(this.#child.stderr, this.#log).catch(() => {});
      this.#alarm.ringBy(performance.now() + this.#timeoutMs);
      const { success, code, signal } = await this.#child.status;
      const how = signal ? `was ended by ${signal}` : `failed with exit code ${code}`;
      if (!success) this.#log.error(`The event script for ${cause} ${how}`);
    } catch (error) {
      this.#log.error(`Cannot run the event script for ${cause}: ${errorText(error)}`);
    }
    this.#alarm.cancel();
    this.#child = undefined;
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
