import { dist } from "../support/program.ts";
import { sleep, until } from "../support/wait.ts";

const KEPT_LOG_LENGTH = 1 << 20;

/** A built program that is meant to run for ever. An end that nobody asked for is thrown. */
export class Daemon {
  /** The last of its stderr. */
  log = "";
  /** While set, nobody reads its stderr. */
  stderrBlocked = false;
  #child: Deno.ChildProcess | undefined;
  #logged = false;

  constructor(
    readonly name: string,
    private readonly args: (string | number)[],
    private readonly env: Record<string, string> = {},
  ) {}

  /** Undefined while it is down. */
  get pid() {
    return this.#child?.pid;
  }

  /** Resolves at its first log line, by which time it listens and handles signals. */
  async start() {
    this.#logged = false;
    const options = { args: this.args.map(String), env: this.env, stdin: "null", stderr: "piped" };
    const child = this.#child = new Deno.Command(dist("osmo-remsim"), options).spawn();
    this.#collect(child).then(() => child.status).then(({ code, signal }) => {
      if (this.#child !== child) return;
      throw new Error(`Crash: the ${this.name} ended with ${signal ?? code}`);
    });
    await until(`the ${this.name} to start`, () => this.#logged);
  }

  signal(signal: Deno.Signal) {
    this.#child!.kill(signal);
  }

  /** Ends it. After SIGTERM it must exit 0. */
  async end(signal: "SIGKILL" | "SIGTERM") {
    const child = this.#child!;
    this.#child = undefined;
    let status: Deno.CommandStatus | undefined;
    child.status.then((ended) => status = ended);
    child.kill(signal);
    await until(`the ${this.name} to end on ${signal}`, () => status).catch((error) => {
      child.kill("SIGKILL");
      throw error;
    });
    if (signal === "SIGTERM" && !status.success) {
      throw new Error(`Crash: on SIGTERM the ${this.name} gave ${status.signal ?? status.code}`);
    }
  }

  /** For the way out, whatever state it is in. */
  abandon() {
    try {
      this.#child?.kill("SIGKILL");
    } catch { /* It has ended. */ }
    this.#child = undefined;
  }

  async #collect(child: Deno.ChildProcess) {
    for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
      this.log += text;
      this.#logged ||= child === this.#child;
      if (this.log.length > 2 * KEPT_LOG_LENGTH) this.log = this.log.slice(-KEPT_LOG_LENGTH);
      while (this.stderrBlocked) await sleep(50);
    }
  }
}
