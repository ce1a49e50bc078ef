// Runs the command of "borrow", and passes signals on to it.
import { errorText } from "../../text/error_text.ts";
import { callerIgnoresHangup, ignoringHangup, restoreCallersEnvironment } from "./inheritance.ts";
import { KeyboardWatch } from "./keyboard_watch.ts";
import { BorrowError, EXIT, say } from "./report.ts";

/** The signals that end a job which has not begun, with their numbers on Linux. */
const ENDING_SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 } as const;
const OTHER_SIGNALS = ["SIGUSR1", "SIGUSR2", "SIGALRM"] as const;
/** A command that ignores SIGTERM must not go on with a modem that is another job's by now. */
const KILL_AFTER_MS = 10_000;

/** Listens for signals from its creation on. */
export class Job {
  readonly #interrupted = new AbortController();
  readonly #ignoresHangup = callerIgnoresHangup();
  #keyboard: KeyboardWatch | undefined;
  #child: Deno.ChildProcess | undefined;

  constructor() {
    for (const [name, number] of Object.entries(ENDING_SIGNALS)) {
      const signal = name as keyof typeof ENDING_SIGNALS;
      Deno.addSignalListener(signal, () => {
        if (signal === "SIGHUP" && this.#ignoresHangup) return;
        if (this.#child) this.#passOn(signal);
        else this.#interrupted.abort(new BorrowError(128 + number, `Ended by ${signal}`));
      });
    }
    for (const signal of OTHER_SIGNALS) Deno.addSignalListener(signal, () => this.#passOn(signal));
  }

  /** Is aborted, with a BorrowError as its reason, by a signal that comes before the command runs. */
  get interrupted(): AbortSignal {
    return this.#interrupted.signal;
  }

  /**
   * Runs the command without a shell, and ends it if `stop` is aborted. Resolves to its exit code,
   * which is 128 plus the number of a signal that ended it. Throws BorrowError if it cannot start.
   */
  async run(
    commandLine: string[],
    env: Record<string, string>,
    stop: AbortSignal,
  ): Promise<number> {
    restoreCallersEnvironment();
    if (Deno.stdin.isTerminal()) this.#keyboard = new KeyboardWatch();
    const [program, ...args] = this.#ignoresHangup ? ignoringHangup(commandLine) : commandLine;
    try {
      this.#child = new Deno.Command(program, { args, env, stdin: "inherit" }).spawn();
    } catch (error) {
      throw spawnError(program, error);
    }
    let killer: ReturnType<typeof setTimeout> | undefined;
    const terminate = (): void => {
      say("The card is no longer ours, so the command gets SIGTERM");
      this.#send("SIGTERM");
      killer = setTimeout(() => this.#send("SIGKILL"), KILL_AFTER_MS);
    };
    stop.addEventListener("abort", terminate);
    const { code } = await this.#child.status;
    stop.removeEventListener("abort", terminate);
    clearTimeout(killer);
    return code;
  }

  async #passOn(signal: Deno.Signal): Promise<void> {
    // A terminal sends Ctrl-C to the command as well. A second one makes many skip their clean-up.
    if (!await this.#keyboard?.hasSent(signal)) this.#send(signal);
  }

  #send(signal: Deno.Signal): void {
    try {
      this.#child?.kill(signal);
    } catch { /* The command has ended already. */ }
  }
}

function spawnError(program: string, error: unknown): BorrowError {
  if (error instanceof Deno.errors.NotFound && !(program.includes("/") && exists(program))) {
    return new BorrowError(EXIT.notFound, `Cannot run ${program}: it is not found`, {
      cause: error,
    });
  }
  const why = error instanceof Deno.errors.NotFound
    ? "it is not executable, or its interpreter is missing"
    : errorText(error).replace(/^Failed to spawn '.*': /, "");
  return new BorrowError(EXIT.cannotRun, `Cannot run ${program}: ${why}`, { cause: error });
}

function exists(path: string): boolean {
  return process.getBuiltinModule("node:fs").existsSync(path);
}
