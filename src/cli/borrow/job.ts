// Runs the command of "borrow", and passes signals on to it.
import { errorText } from "../../text/error_text.ts";
import { BorrowError, EXIT, say } from "./report.ts";

/** The signals that end a job which has not begun, with their numbers on Linux. */
const ENDING_SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 } as const;
const OTHER_SIGNALS = ["SIGUSR1", "SIGUSR2", "SIGALRM"] as const;
/** A command that ignores SIGTERM must not go on with a modem that is another job's by now. */
const KILL_AFTER_MS = 10_000;
/** The launcher (packaging/launcher/start.sh) sets these for our own runtime. */
const LAUNCHER_VARIABLES = [
  "DENO_DIR",
  "DENO_LOG",
  "DENO_NO_PACKAGE_JSON",
  "DENO_NO_UPDATE_CHECK",
  "OSMO_REMSIM_CALLED_AS",
];
/** The launcher keeps the caller's value of each under this prefix. */
const SAVED_PREFIX = "OSMO_REMSIM_SAVED_";

/** Listens for signals from its creation on. */
export class Job {
  readonly #interrupted = new AbortController();
  #child: Deno.ChildProcess | undefined;

  constructor() {
    for (const [name, number] of Object.entries(ENDING_SIGNALS)) {
      const signal = name as keyof typeof ENDING_SIGNALS;
      // Under nohup, the command inherits that SIGHUP is ignored, unless we listen for it.
      if (signal === "SIGHUP" && isIgnored(number)) continue;
      Deno.addSignalListener(signal, () => {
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
    [program, ...args]: string[],
    env: Record<string, string>,
    stop: AbortSignal,
  ): Promise<number> {
    restoreCallersEnvironment();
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

  #passOn(signal: Deno.Signal): void {
    // A terminal sends Ctrl-C to the command as well. A second one makes many skip their clean-up.
    const isFromKeyboard = (signal === "SIGINT" || signal === "SIGQUIT") && isInForeground();
    if (!isFromKeyboard) this.#send(signal);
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

/** A command that uses Deno itself must not get our cache and settings. */
function restoreCallersEnvironment(): void {
  if (Deno.build.standalone || !Deno.env.has("OSMO_REMSIM_CALLED_AS")) return;
  for (const name of LAUNCHER_VARIABLES) {
    const saved = Deno.env.get(SAVED_PREFIX + name);
    Deno.env.delete(SAVED_PREFIX + name);
    if (saved) Deno.env.set(name, saved);
    else Deno.env.delete(name);
  }
}

/** Empty where /proc is not mounted. */
function readOwnProc(file: string): string {
  try {
    return Deno.readTextFileSync(`/proc/self/${file}`);
  } catch {
    return "";
  }
}

function isIgnored(signalNumber: number): boolean {
  const mask = /^SigIgn:\s*(\w+)/m.exec(readOwnProc("status"))?.[1] ?? "0";
  return (BigInt(`0x${mask}`) >> BigInt(signalNumber - 1) & 1n) === 1n;
}

/** Whether stdin is a terminal whose keys send signals to our process group. */
function isInForeground(): boolean {
  // The fields of proc_pid_stat(5) that follow the program's name.
  const [, , group, , , foregroundGroup] = readOwnProc("stat").replace(/^.*\) /s, "").split(" ");
  return Deno.stdin.isTerminal() && group !== undefined && group === foregroundGroup;
}
