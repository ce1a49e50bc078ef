import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { Alarm } from "../time/alarm.ts";
import { inheritedVariables } from "./script_variables.ts";
import type { Cause } from "./session_types.ts";

export const SCRIPT_TIMEOUT_MS = 30_000;
export const MAX_WAITING_EVENTS = 64;
/** Once the slot stops, each script gets this long, so that a hung one lets the removal run. */
const STOPPING_TIMEOUT_MS = 3000;
/** And all of them together get this long. */
const STOPPING_TOTAL_MS = 9000;

interface Event {
  cause: Cause;
  variables: Record<string, string>;
}

/** Runs one slot's event script: one at a time, in order, and never in a command's way. */
export class EventScript {
  readonly #command: string;
  readonly #log: Log;
  readonly #timeoutMs: number;
  readonly #alarm = new Alarm(() => this.#kill());
  #waiting: Event[] = [];
  #running: Promise<void> | undefined;
  #child: Deno.ChildProcess | undefined;
  #overflowing = false;
  #stopBy = Infinity;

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

  /** Resolves when the waiting scripts have run, or their time is up. */
  async finish(): Promise<void> {
    const now = performance.now();
    this.#stopBy = now + STOPPING_TOTAL_MS;
    if (this.#child) this.#alarm.ringBy(now + STOPPING_TIMEOUT_MS);
    await this.#running;
  }

  async #runAll(): Promise<void> {
    // What caused the event reaches the board and the bankd before time goes into a fork.
    await undefined;
    for (let event; (event = this.#waiting.shift());) {
      const left = this.#stopBy - performance.now();
      const stopping = left < Infinity;
      // Short of time, what puts the modem back on its own SIM comes first.
      const optional = event.cause.startsWith("event-");
      if (left < (optional ? STOPPING_TOTAL_MS - STOPPING_TIMEOUT_MS : 0)) continue;
      await this.#runOne(event, stopping ? Math.min(left, STOPPING_TIMEOUT_MS) : this.#timeoutMs);
    }
    this.#overflowing = false;
    this.#running = undefined;
  }

  async #runOne({ cause, variables }: Event, timeoutMs: number): Promise<void> {
    try {
      this.#child = new Deno.Command("/bin/sh", {
        args: ["-c", `exec >&2; ${this.#command} ${cause}`],
        clearEnv: true,
        env: { ...inheritedVariables(Deno.env.toObject()), ...variables },
        stdin: "null",
        stdout: "null",
        // A process group of its own, so that a timeout ends all that it started.
        detached: true,
      }).spawn();
      this.#alarm.ringBy(performance.now() + timeoutMs);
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
    try {
      Deno.kill(-this.#child!.pid, "SIGKILL");
    } catch (error) {
      this.#log.error(`Cannot kill the event script: ${errorText(error)}`);
    }
  }
}
